# A watched folder. Make the claim `ecg-share` for the share, with ReadOnlyMany, and name a folder inside it.
# Set the date: files from then on are sent to the EHR, and a gateway does not start without one.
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
                  - {name: FQRS_WATCH_DIR, value: /mnt/share/export}
                  - {name: FQRS_WATCH_SINCE, value: YYYY-MM-DD}
                volumeMounts: [{name: share, mountPath: /mnt/share, readOnly: true}]
            volumes: [{name: share, persistentVolumeClaim: {claimName: ecg-share, readOnly: true}}]
