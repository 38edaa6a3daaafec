apiVersion: 1
providers:
  - name: Pulsewise
    type: file
    options: {path: /etc/grafana/dashboards}
