# Opens DICOM storage to the network on port 2762, with TLS and client certificates.
# It needs the three PEM files that compose.tls.yml names.

services:
  gateway:
    environment:
      FQRS_DICOM_HOST: 0.0.0.0
      FQRS_DICOM_PORT: "11112"
      FQRS_DICOM_TLS_CERT: /run/secrets/tls_cert
      FQRS_DICOM_TLS_KEY: /run/secrets/tls_key
      FQRS_DICOM_TLS_CLIENT_CA: /run/secrets/tls_client_ca
    secrets: [tls_cert, tls_key, tls_client_ca]
    ports: ["2762:11112"]

secrets:
  tls_cert: {file: ./deploy/secrets/tls_cert}
  tls_key: {file: ./deploy/secrets/tls_key}
  tls_client_ca: {file: ./deploy/secrets/tls_client_ca}
