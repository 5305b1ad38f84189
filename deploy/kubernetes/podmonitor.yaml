apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: thetastream
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/name: thetastream
  podMetricsEndpoints:
    - port: http
      authorization:
        credentials: {name: thetastream, key: metrics-key}
