# Kafka and the two Secrets are yours to provide. See docs/operating/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: strikeline
resources:
  - namespace.yaml
  - worker.yaml
  - console.yaml
  - network-policy.yaml
images:
  - name: strikeline
    newName: registry.example.com/strikeline
    newTag: 0.2.0
# A generated name changes with the values, so a change restarts the pods.
configMapGenerator:
  - name: strikeline-connection
    literals:
      - STRIKELINE_BROKERS=kafka-1.example.com:9093
      - STRIKELINE_TLS=true
      - STRIKELINE_SASL_MECHANISM=SCRAM-SHA-512
      # A new prefix needs one of these, and keeps it for good. `exchange` is what CBOT lists, for a desk.
      # - STRIKELINE_RULE_SET=exchange
      # - STRIKELINE_RULE_SET=chapters
