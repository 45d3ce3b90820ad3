# A token for carts, which can send ECGs and read nothing. It needs secrets/http_send_token.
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
                  - {name: FQRS_HTTP_SEND_TOKEN_FILE, value: /run/secrets/http_send_token}
