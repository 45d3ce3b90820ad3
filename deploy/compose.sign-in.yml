# Sign-in by OpenID Connect, with the client's secret in deploy/secrets/oidc_client_secret.

services:
  gateway:
    environment:
      FQRS_OIDC_ISSUER: ${OIDC_ISSUER:?give the issuer URL of the provider}
      FQRS_OIDC_CLIENT_ID: ${OIDC_CLIENT_ID:?give the client id that fqrs has there}
      FQRS_OIDC_CLIENT_SECRET_FILE: /run/secrets/oidc_client_secret
    secrets: [oidc_client_secret]

secrets:
  oidc_client_secret: {file: ./deploy/secrets/oidc_client_secret}
