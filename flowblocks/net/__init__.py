"""The network layer: transport, raw streams, both ends of C37.118.2, and MQTT."""
