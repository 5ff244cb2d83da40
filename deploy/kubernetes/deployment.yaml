apiVersion: apps/v1
kind: Deployment
metadata:
  name: gestaltd
  labels: { app.kubernetes.io/name: gestaltd }
spec:
  replicas: 3
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app.kubernetes.io/name: gestaltd }
  template:
    metadata:
      labels: { app.kubernetes.io/name: gestaltd }
    spec:
      # The pause before the stop, and four times the config's drainTimeout, with some to spare.
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: gestaltd }
      containers:
        - name: gestaltd
          image: gestaltd
          ports:
            - { name: http, containerPort: 8080 }
            - { name: management, containerPort: 9090 }
          envFrom:
            - configMapRef: { name: gestaltd }
          env:
            - { name: GESTALT_ENCRYPTION_KEY_FILE, value: /run/secrets/gestaltd/encryption-key }
            - { name: DATABASE_URL_FILE, value: /run/secrets/gestaltd/database-url }
            - { name: VALKEY_PASSWORD_FILE, value: /run/secrets/gestaltd/valkey-password }
          startupProbe:
            httpGet: { path: /ready, port: management }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /ready, port: management }
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 2
          # Not /ready: a restart does not help while the database is down.
          livenessProbe:
            httpGet: { path: /health, port: management }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            # The daemon closes its port at SIGTERM, so the Service must have dropped the pod by then.
            preStop:
              exec: { command: [sleep, "5"] }
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            - { name: secrets, mountPath: /run/secrets/gestaltd, readOnly: true }
      volumes:
        - name: tmp
          emptyDir: {}
        - name: secrets
          secret: { secretName: gestaltd }
