# Watches the folder WATCH_FOLDER inside the share that this host has mounted at WATCH_SHARE.
# Docker would make a missing folder that it is told to mount, and an absent share would then look merely empty.

services:
  gateway:
    environment:
      FQRS_WATCH_DIR: /mnt/share/${WATCH_FOLDER:?name a folder inside the share}
      FQRS_WATCH_SINCE: ${WATCH_SINCE:?give the date from which files are sent to the EHR}
    volumes: ["${WATCH_SHARE:?name where the share is mounted}:/mnt/share:ro"]
