// Medplum's FHIR router, validator and in-memory repository behind a loopback port.
const http = require("node:http");
const core = require("@medplum/core");
const { readJson } = require("@medplum/definitions");
const { FhirRouter, MemoryRepository } = require("@medplum/fhir-router");

for (const name of ["types", "resources"]) core.indexStructureDefinitionBundle(readJson(`fhir/r4/profiles-${name}.json`));
core.indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));
const router = new FhirRouter();
let repository = new MemoryRepository();

async function answer(request, text) {
  if (request.method === "DELETE") {
    repository = new MemoryRepository();
    return [core.allOk];
  }
  const isSearch = request.url.endsWith("/_search");
  const body = text && !isSearch ? JSON.parse(text) : undefined;
  if (body) core.validateResource(body);
  const url = request.url.replace(/^\/fhir\/?/, "").replace("/_search", `?${text}`);
  const method = isSearch ? "GET" : request.method;
  return router.handleRequest({ method, url, body, pathname: "", params: {}, query: {}, config: { transactions: true } }, repository);
}

http.createServer(async (request, response) => {
  const text = Buffer.concat(await request.toArray()).toString();
  const [outcome, resource] = await answer(request, text).catch((error) => [core.normalizeOperationOutcome(error)]);
  response.writeHead(core.getStatus(outcome), { "Content-Type": "application/fhir+json" });
  response.end(JSON.stringify(resource ?? outcome));
}).listen(Number(process.argv[2]), "127.0.0.1");
