apiVersion: 1
providers:
  - name: thetastream
    type: file
    options:
      path: /etc/grafana/dashboards
