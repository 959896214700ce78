"""The Faust worker, its transactions and topics, and a local broker."""
