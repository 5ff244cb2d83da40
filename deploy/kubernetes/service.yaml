apiVersion: v1
kind: Service
metadata:
  name: gestaltd
  labels: { app.kubernetes.io/name: gestaltd }
spec:
  selector: { app.kubernetes.io/name: gestaltd }
  # The management port is left out, so that no Ingress can publish it. Prometheus scrapes the pods.
  ports:
    - { name: http, port: 80, targetPort: http }
