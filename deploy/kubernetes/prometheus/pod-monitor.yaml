# For the Prometheus Operator, in place of scrape.yml. Add any label by which your Prometheus selects monitors.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: strikeline-worker
  namespace: strikeline
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: strikeline-worker
  podMetricsEndpoints:
    - port: http
      interval: 5s
      relabelings:
        # The alerts select this job by its name.
        - { targetLabel: job, replacement: strikeline }
        - { sourceLabels: [__meta_kubernetes_pod_name], targetLabel: instance }
