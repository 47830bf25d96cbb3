# Made by generate.sh from deploy/monitoring/rules.yml. Edit that file, and run the script.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: co2watch
spec:
  groups:
    - name: co2watch-record
      rules:
        # While the database cannot be seen, these keep their last value. An outage or a restart
        # would otherwise resolve each alert, and then page for it again.
        - record: alarm:co2watch_alarm_firing:held
          expr: |
            max by (job, alarm, product, version, kind, simulated) (co2watch_alarm_firing)
            or (alarm:co2watch_alarm_firing:held unless on (job) co2watch_database_up == 1)
        - record: alarm:co2watch_alarm_change_goes_on:held
          expr: |
            max by (job, alarm, product, version, kind, simulated) (co2watch_alarm_change_goes_on)
            or (alarm:co2watch_alarm_change_goes_on:held unless on (job) co2watch_database_up == 1)
        - record: version:co2watch_unknown_version_soundings:held
          expr: |
            max by (job, product, version) (co2watch_unknown_version_soundings)
            or (version:co2watch_unknown_version_soundings:held unless on (job) co2watch_database_up == 1)

        # The drift test has its own false-alarm rate, so these four need no `for`.
        - alert: Co2watchBiasDrift
          expr: alarm:co2watch_alarm_firing:held{kind="drift"} == 1
          labels: &bias
            severity: critical
            cause: bias
          annotations:
            summary: '{{ if eq $labels.simulated "true" }}Simulated: {{ end }}The bias of {{ $labels.product }} {{ $labels.version }}{{ range query (printf "max by (rival) (last_over_time(co2watch_alarm_rival{job=%q,alarm=%q}[10m])) == 1" $labels.job $labels.alarm) }}, or that of {{ .Labels.rival }},{{ end }} is drifting'
            description: &figures >-
              {{ $alarm := printf "{job=%q,alarm=%q}[1d]))" $labels.job $labels.alarm -}}
              Alarm {{ $labels.alarm }}
              {{- range query (print "max(last_over_time(co2watch_alarm_size_ppm" $alarm) }}: {{ printf "%+.2f" .Value }} ppm{{ end }}
              {{- range query (print "max(last_over_time(co2watch_alarm_onset_timestamp_seconds" $alarm) }} since {{ (toTime .Value).Format "2006-01" }}{{ end }}
              {{- if eq $labels.kind "drift" }}{{ range query (print "max(last_over_time(co2watch_alarm_slope_ppm_per_year" $alarm) }}, at {{ printf "%+.2f" .Value }} ppm a year{{ end }}{{ end }}.
            runbook: docs/runbook.md#co2watchbiasdrift
        - alert: Co2watchBiasStep
          expr: alarm:co2watch_alarm_firing:held{kind="step"} == 1
          labels: *bias
          annotations:
            summary: '{{ if eq $labels.simulated "true" }}Simulated: {{ end }}The bias of {{ $labels.product }} {{ $labels.version }}{{ range query (printf "max by (rival) (last_over_time(co2watch_alarm_rival{job=%q,alarm=%q}[10m])) == 1" $labels.job $labels.alarm) }}, or that of {{ .Labels.rival }},{{ end }} has stepped'
            description: *figures
            runbook: docs/runbook.md#co2watchbiasstep
        - alert: Co2watchVersionStep
          expr: alarm:co2watch_alarm_firing:held{kind="version"} == 1
          labels:
            severity: warning
            cause: bias
          annotations:
            summary: '{{ if eq $labels.simulated "true" }}Simulated: {{ end }}The bias of {{ $labels.product }} stepped with the change to {{ $labels.version }}'
            description: *figures
            runbook: docs/runbook.md#co2watchversionstep
        - alert: Co2watchChangeGoesOn
          expr: alarm:co2watch_alarm_change_goes_on:held == 1
          labels:
            severity: warning
            cause: bias
          annotations:
            summary: '{{ if eq $labels.simulated "true" }}Simulated: {{ end }}The change in {{ $labels.product }} {{ $labels.version }} goes on past its baseline'
            description: The series of alarm {{ $labels.alarm }} are still moving, and raise no second alarm for that.
            runbook: docs/runbook.md#co2watchchangegoeson

        - alert: Co2watchUnknownVersion
          expr: version:co2watch_unknown_version_soundings:held > 0
          for: 10m
          labels:
            severity: warning
            cause: version
          annotations:
            summary: No coefficient set covers {{ $labels.product }} {{ $labels.version }}
            description: '{{ printf "%.0f" $value }} soundings are uncorrected, and stay out of the mean.'
            runbook: docs/runbook.md#co2watchunknownversion

    - name: co2watch-flow
      rules:
        - alert: Co2watchStaleInput
          # A service that never had a file is new, not stale.
          expr: |
            time() - max by (job) (co2watch_last_arrival_timestamp_seconds > 0)
            > max by (job) (co2watch_stale_input_limit_seconds)
          for: 30m
          labels:
            severity: warning
            cause: input
          annotations:
            summary: No file has arrived for {{ humanizeDuration $value }}
            runbook: docs/runbook.md#co2watchstaleinput
        - alert: Co2watchQuarantineRate
          expr: |
            max by (job) (
              (co2watch_recent_files_quarantined >= 3) / co2watch_recent_files_ended
            ) > 0.2
          for: 15m
          labels:
            severity: warning
            cause: input
          annotations:
            summary: '{{ humanizePercentage $value }} of recent files were refused'
            runbook: docs/runbook.md#co2watchquarantinerate
        - alert: Co2watchFileHeld
          # During a delivery, a file can be held until the days around it have been read.
          expr: max by (job) (co2watch_files{state="held"}) > 0
          for: 15m
          labels:
            severity: warning
            cause: input
          annotations:
            summary: 'Files held as implausible: {{ $value }}'
            runbook: docs/runbook.md#co2watchfileheld
        - alert: Co2watchSourceFailing
          # Longer than a round, as a server that is down for maintenance loses nothing.
          expr: max by (job, source) (co2watch_source_up) == 0
          for: 1h
          labels:
            severity: warning
            cause: source
          annotations:
            summary: The source {{ $labels.source }} delivers nothing
            runbook: docs/runbook.md#co2watchsourcefailing
        - alert: Co2watchFilesUnfetched
          expr: max by (job, source) (co2watch_source_unfetched_paths) > 0
          for: 1h
          labels:
            severity: warning
            cause: source
          annotations:
            summary: 'Paths of {{ $labels.source }} that cannot be fetched: {{ $value }}'
            runbook: docs/runbook.md#co2watchfilesunfetched
        - alert: Co2watchProductStopped
          expr: max by (job, product) (co2watch_product_stopped) == 1
          for: 30m
          labels:
            severity: warning
            cause: input
          annotations:
            summary: '{{ $labels.product }} has stopped, while other products go on'
            runbook: docs/runbook.md#co2watchproductstopped
        - alert: Co2watchQueueStalled
          # A long backlog that is being worked off is not a stall. Sources have their own alert.
          expr: |
            max by (job, queue) (co2watch_oldest_due_job_age_seconds{queue!="fetch"})
            > on (job) group_left () max by (job) (co2watch_stalled_limit_seconds)
            unless on (job, queue) changes(co2watch_jobs_finished_total[15m]) > 0
          for: 5m
          labels:
            severity: critical
            cause: backlog
          annotations:
            summary: The {{ $labels.queue }} queue has stalled
            description: Its oldest job has been due for {{ humanizeDuration $value }}.
            runbook: docs/runbook.md#co2watchqueuestalled
        - alert: Co2watchJobsFailing
          # Each failure puts a job's due time off, so it never looks stalled. The one job that
          # delivers to the webhook has its own alert.
          expr: max by (job) (co2watch_failing_jobs - (co2watch_undelivered_notifications > bool 0)) > 0
          for: 20m
          labels:
            severity: warning
            cause: backlog
          annotations:
            summary: 'Jobs keep failing: {{ printf "%.0f" $value }} at present'
            runbook: docs/runbook.md#co2watchjobsfailing
        - alert: Co2watchStalePublication
          expr: |
            max by (job, publication) (co2watch_publication_lag_seconds)
            > on (job) group_left () max by (job) (co2watch_stalled_limit_seconds)
          for: 10m
          labels:
            severity: critical
            cause: backlog
          annotations:
            summary: '{{ $labels.publication }} has been out of date for {{ humanizeDuration $value }}'
            runbook: docs/runbook.md#co2watchstalepublication
        - alert: Co2watchWebhookUndelivered
          expr: |
            max by (job) (co2watch_oldest_notification_age_seconds)
            > max by (job) (co2watch_stalled_limit_seconds)
          for: 5m
          labels:
            severity: warning
            cause: delivery
          annotations:
            summary: A message has waited {{ humanizeDuration $value }} for the webhook
            runbook: docs/runbook.md#co2watchwebhookundelivered

    - name: co2watch-parts
      rules:
        - alert: Co2watchServiceDown
          # Also true when the target has vanished from service discovery.
          expr: absent(up{job="co2watch"} == 1)
          for: 2m
          labels:
            job: co2watch
            severity: critical
            cause: outage
            part: web
          annotations:
            summary: No replica of co2watch can be scraped
            runbook: docs/runbook.md#co2watchservicedown
        - alert: Co2watchReplicaDown
          expr: |
            max by (job, instance) (
              (up{job="co2watch"} == 0 and on (job) up{job="co2watch"} == 1)
              or (co2watch_database_up == 0 and on (job) co2watch_database_up == 1)
              or (co2watch_broker_up == 0 and on (job) co2watch_broker_up == 1)
            )
          for: 15m
          labels:
            severity: warning
            cause: replica
          annotations:
            summary: The replica {{ $labels.instance }} is down or cut off, while another works
            runbook: docs/runbook.md#co2watchreplicadown
        - alert: Co2watchDatabaseDown
          expr: max by (job) (co2watch_database_up) == 0
          for: 2m
          labels:
            severity: critical
            cause: outage
            part: database
          annotations:
            summary: The database does not answer
            runbook: docs/runbook.md#co2watchdatabasedown
        - alert: Co2watchBrokerDown
          expr: max by (job) (co2watch_broker_up) == 0
          for: 2m
          labels:
            severity: critical
            cause: outage
            part: broker
          annotations:
            summary: The broker does not answer
            runbook: docs/runbook.md#co2watchbrokerdown
        - alert: Co2watchPartDown
          # After a step of the clock, a heartbeat in the future is no sign of life either.
          expr: abs(time() - max by (job, part) (co2watch_heartbeat_timestamp_seconds{part="scheduler"})) > 60
          for: 3m
          labels:
            severity: critical
            cause: outage
            part: scheduler
          annotations: &silent
            summary: The {{ $labels.part }} is silent
            runbook: docs/runbook.md#co2watchpartdown
        - alert: Co2watchPartDown
          # A long scan or a long job silences these two for up to ten minutes.
          expr: abs(time() - max by (job, part) (co2watch_heartbeat_timestamp_seconds{part!="scheduler"})) > 60
          for: 10m
          labels:
            severity: critical
            cause: outage
          annotations: *silent
        - alert: Co2watchWorkersDisagree
          # The metric stays up for five minutes after a rolling restart with new settings.
          expr: max by (job) (co2watch_disputed_settings) > 0
          for: 15m
          labels:
            severity: critical
            cause: settings
          annotations:
            summary: Workers differ in release or settings, and redo each other's work
            runbook: docs/runbook.md#co2watchworkersdisagree
        - alert: Co2watchInboxNotScanned
          expr: |
            time() - max by (job) (co2watch_last_scan_timestamp_seconds)
            > 3 * max by (job) (co2watch_rescan_interval_seconds)
          for: 15m
          labels:
            severity: critical
            cause: outage
            part: inbox
          annotations:
            summary: The inbox is not being scanned
            runbook: docs/runbook.md#co2watchinboxnotscanned
