# DICOM storage on the service `gateway`. As for MLLP, the network policy is its only guard.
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
                  - {name: FQRS_DICOM_HOST, value: 0.0.0.0}
                  - {name: FQRS_DICOM_PORT, value: "11112"}
                  - {name: FQRS_ALLOW_UNAUTHENTICATED, value: "metrics,mllp,dicom"}
                ports: [{name: dicom, containerPort: 11112}]
  - target: {kind: Service, name: gateway}
    patch: |
      - {op: add, path: /spec/ports/-, value: {name: dicom, port: 11112}}
  - target: {kind: NetworkPolicy, name: gateway}
    patch: |
      - {op: add, path: /spec/ingress/0/ports/-, value: {port: 11112}}
