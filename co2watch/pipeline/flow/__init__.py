"""What depends on what, and so what each change queues and each publication waits for."""
