# Results to a FHIR server, as a SMART backend service. It needs secrets/fhir_private_key.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata: {name: gateway}
      spec:
        template:
          spec:
            containers:
              - name: gateway
                env:
                  - {name: FQRS_EHR_FHIR_URL, value: "https://ehr.example.org/fhir"}
                  - {name: FQRS_EHR_FHIR_CLIENT_ID, value: fqrs}
                  - {name: FQRS_EHR_FHIR_PRIVATE_KEY_FILE, value: /run/secrets/fhir_private_key}
