# The console and the metrics have no login, so nothing may connect to these pods but Prometheus.
# The kubelet's probes and `kubectl port-forward` are not subject to a policy.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: strikeline-closed
spec:
  podSelector:
    matchExpressions:
      - { key: app.kubernetes.io/name, operator: In, values: [strikeline-worker, strikeline-console] }
  policyTypes: [Ingress]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: strikeline-metrics
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: strikeline-worker
  policyTypes: [Ingress]
  ingress:
    - from:
        # Change these to your Prometheus's namespace and label.
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
          podSelector:
            matchLabels:
              app.kubernetes.io/name: prometheus
      ports:
        - { protocol: TCP, port: http }
