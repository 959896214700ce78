apiVersion: v1
kind: Namespace
metadata:
  name: strikeline
  labels:
    pod-security.kubernetes.io/enforce: restricted
