apiVersion: 1
providers:
  - name: strikeline
    folder: Strikeline
    type: file
    options:
      path: /var/lib/grafana/dashboards
