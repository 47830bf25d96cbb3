# An example: put your own receiver in place of the webhook.
route:
  receiver: operator
  # One message for one cause. Each drift alarm is a cause of its own.
  group_by: [job, cause, alarm]
  # Long enough for an outage's alert to arrive and silence its consequences.
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 24h

receivers:
  - name: operator
    webhook_configs:
      - url: http://127.0.0.1:5001/alerts
        send_resolved: true

# Nothing inhibits an alert about the bias: it stays true whatever is down.
inhibit_rules:
  # Without the broker, the scheduler cannot send and the workers hear nothing.
  - source_matchers: ['alertname="Co2watchBrokerDown"']
    target_matchers: ['alertname="Co2watchPartDown"', 'part=~"scheduler|worker"']
    equal: [job]
  # The workers' heartbeat is their answer to the scheduler.
  - source_matchers: ['alertname="Co2watchPartDown"', 'part="scheduler"']
    target_matchers: ['alertname="Co2watchPartDown"', 'part="worker"']
    equal: [job]
  - source_matchers: ['alertname="Co2watchPartDown"', 'part="scheduler"']
    target_matchers: ['cause="source"']
    equal: [job]
  - source_matchers: ['alertname="Co2watchPartDown"', 'part="watcher"']
    target_matchers: ['alertname="Co2watchInboxNotScanned"']
    equal: [job]
  - source_matchers: ['cause="outage"', 'part=~"web|database|watcher|inbox"']
    target_matchers: ['alertname="Co2watchStaleInput"']
    equal: [job]
  - source_matchers: ['cause="outage"', 'part=~"web|database|broker|scheduler|worker"']
    target_matchers: ['cause=~"backlog|delivery"']
    equal: [job]
  # Retrieval has workers of its own, and holds up no publication.
  - source_matchers: ['alertname="Co2watchQueueStalled"', 'queue!="retrieval"']
    target_matchers: ['alertname="Co2watchStalePublication"']
    equal: [job]
