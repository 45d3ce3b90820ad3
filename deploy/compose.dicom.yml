# DICOM storage on port 11112, for senders that have no TLS. Nothing tells who they are, so the port is on
# loopback until DICOM_ADDRESS in .env names an address of this host that only they can reach.

services:
  gateway:
    environment:
      FQRS_DICOM_HOST: 0.0.0.0
      FQRS_DICOM_PORT: "11112"
      FQRS_ALLOW_UNAUTHENTICATED: metrics,mllp,dicom
    ports: ["${DICOM_ADDRESS:-127.0.0.1}:11112:11112"]
