# kubectl apply -k deploy/postgres
# The archive is applied by itself, so that an upgrade of the rest never begins to keep patients' data for longer.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: fqrs

resources:
  - kubernetes.yaml
  # The password, if make-secrets.sh was asked for an archive.
  - ../secrets

configMapGenerator:
  - name: postgres
    files: [start.sh, postgresql.conf, pg_hba.conf]
  - name: archive
    envs: [gateway.env]
    # The gateways look for it by this name.
    options: {disableNameSuffixHash: true}
