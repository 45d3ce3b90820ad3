# A token for carts, which can send ECGs and read nothing. make-secrets.sh makes it.

services:
  gateway:
    environment:
      FQRS_HTTP_SEND_TOKEN_FILE: /run/secrets/http_send_token
    secrets: [http_send_token]

secrets:
  http_send_token: {file: ./deploy/secrets/http_send_token}
