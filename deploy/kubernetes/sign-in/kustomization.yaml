# Sign-in by OpenID Connect. It needs secrets/oidc_client_secret.
# The redirect is named, since behind an ingress a gateway cannot tell its own address.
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
                  - {name: FQRS_OIDC_ISSUER, value: "https://login.example.org"}
                  - {name: FQRS_OIDC_CLIENT_ID, value: fqrs}
                  - {name: FQRS_OIDC_CLIENT_SECRET_FILE, value: /run/secrets/oidc_client_secret}
                  - {name: FQRS_OIDC_REDIRECT_URL, value: "https://fqrs.example.org/login/callback"}
