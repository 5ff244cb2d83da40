# The Secret "gestaltd", PostgreSQL, Valkey and an Ingress are yours to provide: see docs/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
images:
  # Set newName and newTag to where you pushed the image.
  - name: gestaltd
    newName: gestaltd
    newTag: 0.1.0
configMapGenerator:
  - name: gestaltd
    literals:
      - BASE_URL=https://gestalt.example.com
      # The range of your ingress controller's pods.
      - TRUSTED_PROXIES=10.0.0.0/8
      - VALKEY_ADDRESS=valkey:6379
