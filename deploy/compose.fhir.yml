# Results to a FHIR server, as a SMART backend service whose key is deploy/secrets/fhir_private_key.

services:
  gateway:
    environment:
      FQRS_EHR_FHIR_URL: ${FHIR_URL:?give the base URL of the FHIR server}
      FQRS_EHR_FHIR_CLIENT_ID: ${FHIR_CLIENT_ID:?give the client id that fqrs has there}
      FQRS_EHR_FHIR_PRIVATE_KEY_FILE: /run/secrets/fhir_private_key
    secrets: [fhir_private_key]

secrets:
  fhir_private_key: {file: ./deploy/secrets/fhir_private_key}
