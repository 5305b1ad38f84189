# Needs the secret "thetastream" and an image of your own: see docs/operations.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - thetastream.yaml
  - redis.yaml
  # With the Prometheus Operator, also:
  # - podmonitor.yaml
images:
  - name: thetastream
    newName: thetastream # The name under which you pushed it.
    newTag: 0.1.0
