# deploy/make-secrets.sh && kubectl apply -k deploy
# It is here, and not in kubernetes/, so that it shares the Redis and Mosquitto files with docker-compose.yml.
# The archive is applied by itself: see postgres/kustomization.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: fqrs

images:
  # Where you pushed the image of deploy/Dockerfile.
  - {name: fqrs, newName: fqrs, newTag: local}

resources:
  - kubernetes/namespace.yaml
  - kubernetes/redis.yaml
  - kubernetes/mosquitto.yaml
  - kubernetes/gateway.yaml
  - kubernetes/worker.yaml
  - kubernetes/autoscaling.yaml
  - kubernetes/network-policy.yaml

# Options. Put the site's values into each one's folder, and add its secret to the gateway's below.
components:
  # - kubernetes/dicom
  # - kubernetes/folder
  # - kubernetes/fhir
  # - kubernetes/send-token
  # - kubernetes/sign-in

configMapGenerator:
  - name: settings
    envs: [kubernetes/settings.env]
  - name: redis
    files: [redis/redis.conf]
  - name: mosquitto
    files: [mosquitto/start.sh, mosquitto/mosquitto.conf, mosquitto/tls.conf, mosquitto/acl]

secretGenerator:
  - name: redis
    files: [secrets/redis_users]
  - name: mosquitto
    files: [secrets/mqtt_users]
  - name: gateway
    files:
      - secrets/redis_password
      - secrets/mqtt_password
      - secrets/http_token
      # - secrets/fhir_private_key
      # - secrets/http_send_token
      # - secrets/oidc_client_secret
  - name: worker
    files: [secrets/redis_password]
  - name: scaler
    files: [secrets/redis_scaler_password]
    literals: [username=scaler]
    # Kustomize cannot follow a name into KEDA's resources.
    options: {disableNameSuffixHash: true}
