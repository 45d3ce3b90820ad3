apiVersion: apps/v1
kind: Deployment
metadata:
  name: gateway
spec:
  replicas: 2
  selector:
    matchLabels: {app: gateway}
  template:
    metadata:
      labels: {app: gateway}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9101"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: gateway}
      containers:
        - name: gateway
          image: fqrs
          args: [gateway]
          envFrom:
            - configMapRef: {name: settings}
            # There only once deploy/postgres is applied, like the secret of that name.
            - configMapRef: {name: archive, optional: true}
          env:
            - {name: FQRS_MQTT_URL, value: "mqtt://mosquitto:1884"}
            - {name: FQRS_MQTT_USERNAME, value: fqrs}
            - {name: FQRS_MQTT_PASSWORD_FILE, value: /run/secrets/mqtt_password}
            - {name: FQRS_HTTP_HOST, value: 0.0.0.0}
            - {name: FQRS_HTTP_TOKEN_FILE, value: /run/secrets/http_token}
            - {name: FQRS_MLLP_HOST, value: 0.0.0.0}
            - {name: FQRS_MLLP_PORT, value: "2575"}
            # The network policy decides who reaches these two.
            - {name: FQRS_ALLOW_UNAUTHENTICATED, value: "metrics,mllp"}
          ports:
            - {name: http, containerPort: 8080}
            - {name: mllp, containerPort: 2575}
            - {name: metrics, containerPort: 9101}
          # /readyz gates a rollout only, and without the broker, whose loss must not take HTTP and HL7 down.
          startupProbe:
            httpGet: {path: "/readyz?ignore=mqtt", port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: 250m, memory: 384Mi}
            limits: {memory: 1536Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /run/secrets, readOnly: true}
            - {name: archive, mountPath: /run/archive, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: secrets, secret: {secretName: gateway}}
        - {name: archive, secret: {secretName: archive, optional: true}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: gateway
spec:
  selector: {app: gateway}
  ports:
    - {name: http, port: 8080}
    - {name: mllp, port: 2575}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: gateway}
