# For your Prometheus's `scrape_config_files`. The alerts select this job by its name.
# Prometheus needs leave to list and watch the pods of the namespace.
scrape_configs:
  - job_name: strikeline
    scrape_interval: 5s
    kubernetes_sd_configs:
      - role: pod
        namespaces:
          names: [strikeline]
        selectors:
          - { role: pod, label: app.kubernetes.io/name=strikeline-worker }
    relabel_configs:
      # A pod that has ended stays listed until it is deleted, and would count as a worker that is down.
      - { source_labels: [__meta_kubernetes_pod_phase], regex: Succeeded|Failed, action: drop }
      - { source_labels: [__meta_kubernetes_pod_name], target_label: instance }
