"""What runs any job: this machine's threads or a cluster, and the room that they need."""
