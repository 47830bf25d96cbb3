# promtool test rules rules.test.yml
# One value a minute, and the clock starts at 0: "0+60x60" is a timestamp that keeps up with it.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a new, idle service with two replicas raises nothing, though its parts start late
    interval: 1m
    input_series:
      - {series: 'up{job="co2watch",instance="a"}', values: 0 1x300}
      - {series: 'up{job="co2watch",instance="b"}', values: 0x5 1x300}
      - {series: 'co2watch_database_up{job="co2watch",instance="a"}', values: _ 1x300}
      - {series: 'co2watch_broker_up{job="co2watch",instance="a"}', values: _ 0 1x300}
      - {series: 'co2watch_heartbeat_timestamp_seconds{job="co2watch",part="scheduler"}', values: 0x2 180+60x300}
      - {series: 'co2watch_heartbeat_timestamp_seconds{job="co2watch",part="watcher"}', values: 0x8 540+60x300}
      - {series: 'co2watch_last_scan_timestamp_seconds{job="co2watch"}', values: 0x8 540+60x300}
      - {series: 'co2watch_last_arrival_timestamp_seconds{job="co2watch"}', values: 0x300}
      - {series: 'co2watch_recent_files_ended{job="co2watch",window="1d"}', values: 0x300}
      - {series: 'co2watch_recent_files_quarantined{job="co2watch",window="1d"}', values: 0x300}
      - {series: 'co2watch_oldest_due_job_age_seconds{job="co2watch",queue="files"}', values: 0x300}
      - {series: 'co2watch_jobs_finished_total{job="co2watch",queue="files"}', values: 0x300}
      - {series: 'co2watch_failing_jobs{job="co2watch"}', values: 0x300}
      - {series: 'co2watch_undelivered_notifications{job="co2watch"}', values: 0x300}
      - {series: 'co2watch_publication_lag_seconds{job="co2watch",publication="drift"}', values: 0x300}
      - {series: 'co2watch_oldest_notification_age_seconds{job="co2watch"}', values: 0x300}
      - {series: 'co2watch_stale_input_limit_seconds{job="co2watch"}', values: 3600x300}
      - {series: 'co2watch_stalled_limit_seconds{job="co2watch"}', values: 900x300}
      - {series: 'co2watch_rescan_interval_seconds{job="co2watch"}', values: 30x300}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[5h])', eval_time: 5h, exp_samples: []}

  - name: a drift pages once for two replicas, stops when acknowledged, and the next pages again
    interval: 1m
    input_series:
      - {series: 'co2watch_database_up{job="co2watch",instance="a"}', values: 1x30}
      - series: 'co2watch_alarm_firing{job="co2watch",instance="a",alarm="1",product="tes",version="v005",kind="drift",simulated="false"}'
        values: _x5 1x4 0x20
      - series: 'co2watch_alarm_firing{job="co2watch",instance="b",alarm="1",product="tes",version="v005",kind="drift",simulated="false"}'
        values: _x5 1x4 0x20
      - series: 'co2watch_alarm_firing{job="co2watch",instance="a",alarm="2",product="tes",version="v005",kind="drift",simulated="false"}'
        values: _x20 1x10
      - {series: 'co2watch_alarm_size_ppm{job="co2watch",instance="a",alarm="1"}', values: -0.8x30}
      - {series: 'co2watch_alarm_size_ppm{job="co2watch",instance="b",alarm="1"}', values: -0.8x30}
      - {series: 'co2watch_alarm_slope_ppm_per_year{job="co2watch",alarm="1"}', values: -0.2x30}
      - {series: 'co2watch_alarm_onset_timestamp_seconds{job="co2watch",alarm="1"}', values: 1136073600x30}
      - {series: 'co2watch_alarm_size_ppm{job="co2watch",alarm="2"}', values: 1.5x30}
      - {series: 'co2watch_alarm_slope_ppm_per_year{job="co2watch",alarm="2"}', values: 0.5x30}
      - {series: 'co2watch_alarm_onset_timestamp_seconds{job="co2watch",alarm="2"}', values: 1267401600x30}
    alert_rule_test:
      - {alertname: Co2watchBiasDrift, eval_time: 4m}
      - alertname: Co2watchBiasDrift
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: co2watch, alarm: "1", product: tes, version: v005, kind: drift, simulated: "false", severity: critical, cause: bias}
            exp_annotations:
              summary: The bias of tes v005 is drifting
              description: "Alarm 1: -0.80 ppm since 2006-01, at -0.20 ppm a year."
              runbook: docs/runbook.md#co2watchbiasdrift
      - {alertname: Co2watchBiasStep, eval_time: 5m}
      - {alertname: Co2watchVersionStep, eval_time: 5m}
      - {alertname: Co2watchBiasDrift, eval_time: 10m}
      - alertname: Co2watchBiasDrift
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: co2watch, alarm: "2", product: tes, version: v005, kind: drift, simulated: "false", severity: critical, cause: bias}
            exp_annotations:
              summary: The bias of tes v005 is drifting
              description: "Alarm 2: +1.50 ppm since 2010-03, at +0.50 ppm a year."
              runbook: docs/runbook.md#co2watchbiasdrift

  - name: a change that goes on past its baseline warns through an outage, until the baseline moves
    interval: 1m
    input_series:
      - {series: 'co2watch_database_up{job="co2watch"}', values: 1x4 0x4 1x10}
      - series: 'co2watch_alarm_change_goes_on{job="co2watch",alarm="1",product="tes",version="v005",kind="drift",simulated="false"}'
        values: 1x4 stale _x3 1 1 stale
    alert_rule_test:
      - alertname: Co2watchChangeGoesOn
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: co2watch, alarm: "1", product: tes, version: v005, kind: drift, simulated: "false", severity: warning, cause: bias}
            exp_annotations:
              summary: The change in tes v005 goes on past its baseline
              description: The series of alarm 1 are still moving, and raise no second alarm for that.
              runbook: docs/runbook.md#co2watchchangegoeson
      - {alertname: Co2watchChangeGoesOn, eval_time: 14m}

  - name: a step between two products names both
    interval: 1m
    input_series:
      - {series: 'co2watch_database_up{job="co2watch"}', values: 1x4}
      - {series: 'co2watch_alarm_firing{job="co2watch",alarm="1",product="oco2",version="11",kind="step",simulated="false"}', values: 1x4}
      - {series: 'co2watch_alarm_rival{job="co2watch",alarm="1",product="oco2",rival="gosat-swir"}', values: 1x4}
    alert_rule_test:
      - alertname: Co2watchBiasStep
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: co2watch, alarm: "1", product: oco2, version: "11", kind: step, simulated: "false", severity: critical, cause: bias}
            exp_annotations:
              summary: The bias of oco2 11, or that of gosat-swir, has stepped
              description: Alarm 1.
              runbook: docs/runbook.md#co2watchbiasstep

  - name: a step keeps firing through an outage, and ends when its alarm is closed
    interval: 1m
    input_series:
      - {series: 'co2watch_database_up{job="co2watch"}', values: 1x4 0x9 stale _x9 1x10}
      - series: 'co2watch_alarm_firing{job="co2watch",alarm="3",product="tes",version="v005",kind="step",simulated="true"}'
        values: 1x4 stale _x19 1x4 stale
      - {series: 'co2watch_alarm_size_ppm{job="co2watch",alarm="3"}', values: -0.97x4 stale}
      - {series: 'co2watch_alarm_onset_timestamp_seconds{job="co2watch",alarm="3"}', values: 1262304000x4 stale}
    alert_rule_test:
      - alertname: Co2watchBiasStep
        eval_time: 24m
        exp_alerts:
          - exp_labels: {job: co2watch, alarm: "3", product: tes, version: v005, kind: step, simulated: "true", severity: critical, cause: bias}
            exp_annotations:
              summary: "Simulated: The bias of tes v005 has stepped"
              description: "Alarm 3: -0.97 ppm since 2010-01."
              runbook: docs/runbook.md#co2watchbiasstep
      - {alertname: Co2watchBiasDrift, eval_time: 24m}
      - {alertname: Co2watchBiasStep, eval_time: 30m}
    promql_expr_test:
      - expr: sum(count_over_time(ALERTS{alertname="Co2watchBiasStep"}[1h]))
        eval_time: 35m
        exp_samples: [{labels: "{}", value: 30}]

  - name: a new version, unknown until a set is activated, then shows a step
    interval: 1m
    input_series:
      - {series: 'co2watch_database_up{job="co2watch"}', values: 1x30}
      - {series: 'co2watch_uncovered_soundings{job="co2watch",product="tes",version="v005"}', values: 90x30}
      - {series: 'co2watch_unknown_version_soundings{job="co2watch",instance="a",product="gosat-swir",version="V04"}', values: 1200000x14 stale}
      - {series: 'co2watch_unknown_version_soundings{job="co2watch",instance="b",product="gosat-swir",version="V04"}', values: 1200000x14 stale}
      - series: 'co2watch_alarm_firing{job="co2watch",alarm="4",product="gosat-swir",version="V04",kind="version",simulated="false"}'
        values: _x20 1x10
      - {series: 'co2watch_alarm_size_ppm{job="co2watch",alarm="4"}', values: 0.6x30}
      - {series: 'co2watch_alarm_onset_timestamp_seconds{job="co2watch",alarm="4"}', values: 1401580800x30}
    alert_rule_test:
      - {alertname: Co2watchUnknownVersion, eval_time: 9m}
      - alertname: Co2watchUnknownVersion
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: co2watch, product: gosat-swir, version: V04, severity: warning, cause: version}
            exp_annotations:
              summary: No coefficient set covers gosat-swir V04
              description: 1200000 soundings are uncorrected, and stay out of the mean.
              runbook: docs/runbook.md#co2watchunknownversion
      - {alertname: Co2watchUnknownVersion, eval_time: 15m}
      - alertname: Co2watchVersionStep
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: co2watch, alarm: "4", product: gosat-swir, version: V04, kind: version, simulated: "false", severity: warning, cause: bias}
            exp_annotations:
              summary: The bias of gosat-swir stepped with the change to V04
              description: "Alarm 4: +0.60 ppm since 2014-06."
              runbook: docs/runbook.md#co2watchversionstep

  - name: input is stale past its limit, until a file arrives
    interval: 1m
    input_series:
      - {series: 'co2watch_last_arrival_timestamp_seconds{job="co2watch",instance="a"}', values: 60x130 7860x10}
      - {series: 'co2watch_last_arrival_timestamp_seconds{job="co2watch",instance="b"}', values: 60x130 7860x10}
      - {series: 'co2watch_stale_input_limit_seconds{job="co2watch",instance="a"}', values: 3600x140}
      - {series: 'co2watch_stale_input_limit_seconds{job="co2watch",instance="b"}', values: 3600x140}
    alert_rule_test:
      - {alertname: Co2watchStaleInput, eval_time: 90m}
      - alertname: Co2watchStaleInput
        eval_time: 121m
        exp_alerts:
          - exp_labels: {job: co2watch, severity: warning, cause: input}
            exp_annotations: {summary: No file has arrived for 2h 0m 0s, runbook: "docs/runbook.md#co2watchstaleinput"}
      - {alertname: Co2watchStaleInput, eval_time: 131m}

  - name: two refusals of two are too few, five of a hundred too rare, and three of six too many
    interval: 1m
    input_series:
      - {series: 'co2watch_recent_files_quarantined{job="co2watch",instance="a",window="7d"}', values: 2x29 5x29 3x29}
      - {series: 'co2watch_recent_files_ended{job="co2watch",instance="a",window="7d"}', values: 2x29 100x29 6x29}
      - {series: 'co2watch_recent_files_quarantined{job="co2watch",instance="b",window="1d"}', values: 0x59 3x29}
      - {series: 'co2watch_recent_files_ended{job="co2watch",instance="b",window="1d"}', values: 0x59 6x29}
    alert_rule_test:
      - {alertname: Co2watchQuarantineRate, eval_time: 29m}
      - {alertname: Co2watchQuarantineRate, eval_time: 59m}
      - alertname: Co2watchQuarantineRate
        eval_time: 75m
        exp_alerts:
          - exp_labels: {job: co2watch, severity: warning, cause: input}
            exp_annotations: {summary: 50% of recent files were refused, runbook: "docs/runbook.md#co2watchquarantinerate"}

  - name: a file is held for ten minutes, then two for longer, until they are withdrawn
    interval: 1m
    input_series:
      - {series: 'co2watch_files{job="co2watch",instance="a",state="held"}', values: 1x9 0x19 2x29 0x29}
      - {series: 'co2watch_files{job="co2watch",instance="b",state="held"}', values: 1x9 0x19 2x29 0x29}
      - {series: 'co2watch_files{job="co2watch",instance="a",state="withdrawn"}', values: 0x59 2x29}
    alert_rule_test:
      - {alertname: Co2watchFileHeld, eval_time: 9m}
      - {alertname: Co2watchFileHeld, eval_time: 20m}
      - alertname: Co2watchFileHeld
        eval_time: 46m
        exp_alerts:
          - exp_labels: {job: co2watch, severity: warning, cause: input}
            exp_annotations: {summary: "Files held as implausible: 2", runbook: "docs/runbook.md#co2watchfileheld"}
      - {alertname: Co2watchFileHeld, eval_time: 85m}

  - name: one source is down for half an hour and one for longer, which is no stalled queue
    interval: 1m
    input_series:
      - {series: 'co2watch_source_up{job="co2watch",source="noaa"}', values: 0x29 1x90}
      - {series: 'co2watch_source_up{job="co2watch",source="nies"}', values: 0x89 1x30}
      - {series: 'co2watch_source_unfetched_paths{job="co2watch",source="noaa"}', values: 2x89 0x30}
      - {series: 'co2watch_stalled_limit_seconds{job="co2watch"}', values: 900x120}
      - {series: 'co2watch_oldest_due_job_age_seconds{job="co2watch",queue="fetch"}', values: 0+60x120}
    alert_rule_test:
      - {alertname: Co2watchSourceFailing, eval_time: 29m}
      - alertname: Co2watchSourceFailing
        eval_time: 61m
        exp_alerts:
          - exp_labels: {job: co2watch, source: nies, severity: warning, cause: source}
            exp_annotations: {summary: The source nies delivers nothing, runbook: "docs/runbook.md#co2watchsourcefailing"}
      - alertname: Co2watchFilesUnfetched
        eval_time: 61m
        exp_alerts:
          - exp_labels: {job: co2watch, source: noaa, severity: warning, cause: source}
            exp_annotations: {summary: "Paths of noaa that cannot be fetched: 2", runbook: "docs/runbook.md#co2watchfilesunfetched"}
      - {alertname: Co2watchQueueStalled, eval_time: 61m}
      - {alertname: Co2watchSourceFailing, eval_time: 95m}
      - {alertname: Co2watchFilesUnfetched, eval_time: 95m}

  - name: one product stops, until it is marked as ended
    interval: 1m
    input_series:
      - {series: 'co2watch_product_stopped{job="co2watch",product="oco2"}', values: 0x9 1x49 0x20}
      - {series: 'co2watch_product_stopped{job="co2watch",product="gosat-swir"}', values: 0x80}
    alert_rule_test:
      - {alertname: Co2watchProductStopped, eval_time: 30m}
      - alertname: Co2watchProductStopped
        eval_time: 45m
        exp_alerts:
          - exp_labels: {job: co2watch, product: oco2, severity: warning, cause: input}
            exp_annotations: {summary: "oco2 has stopped, while other products go on", runbook: "docs/runbook.md#co2watchproductstopped"}
      - {alertname: Co2watchProductStopped, eval_time: 65m}

  - name: work waits; a queue with an old backlog that moves has not stalled
    interval: 1m
    input_series:
      - {series: 'co2watch_stalled_limit_seconds{job="co2watch",instance="a"}', values: 900x60}
      - {series: 'co2watch_stalled_limit_seconds{job="co2watch",instance="b"}', values: 900x60}
      - {series: 'co2watch_oldest_due_job_age_seconds{job="co2watch",instance="a",queue="files"}', values: 0+60x60}
      - {series: 'co2watch_oldest_due_job_age_seconds{job="co2watch",instance="b",queue="files"}', values: 0+60x60}
      - {series: 'co2watch_jobs_finished_total{job="co2watch",queue="files"}', values: 7x40 8+1x19}
      - {series: 'co2watch_oldest_due_job_age_seconds{job="co2watch",queue="retrieval"}', values: 0+60x60}
      - {series: 'co2watch_jobs_finished_total{job="co2watch",queue="retrieval"}', values: 0+1x60}
      - {series: 'co2watch_failing_jobs{job="co2watch"}', values: 2x5 1 3x33 1x20}
      - {series: 'co2watch_undelivered_notifications{job="co2watch"}', values: 4x60}
      - {series: 'co2watch_publication_lag_seconds{job="co2watch",instance="a",publication="drift"}', values: 0+60x40 0x19}
      - {series: 'co2watch_publication_lag_seconds{job="co2watch",instance="b",publication="drift"}', values: 0+60x40 0x19}
      - {series: 'co2watch_publication_lag_seconds{job="co2watch",publication="bias_statistics"}', values: 30x60}
      - {series: 'co2watch_oldest_notification_age_seconds{job="co2watch"}', values: 0+60x40 0x19}
    alert_rule_test:
      - {alertname: Co2watchQueueStalled, eval_time: 20m}
      - {alertname: Co2watchJobsFailing, eval_time: 25m}
      - {alertname: Co2watchStalePublication, eval_time: 25m}
      - {alertname: Co2watchWebhookUndelivered, eval_time: 20m}
      - alertname: Co2watchQueueStalled
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: co2watch, queue: files, severity: critical, cause: backlog}
            exp_annotations:
              summary: The files queue has stalled
              description: Its oldest job has been due for 30m 0s.
              runbook: docs/runbook.md#co2watchqueuestalled
      - alertname: Co2watchJobsFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: co2watch, severity: warning, cause: backlog}
            exp_annotations: {summary: "Jobs keep failing: 2 at present", runbook: "docs/runbook.md#co2watchjobsfailing"}
      - alertname: Co2watchStalePublication
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: co2watch, publication: drift, severity: critical, cause: backlog}
            exp_annotations: {summary: drift has been out of date for 30m 0s, runbook: "docs/runbook.md#co2watchstalepublication"}
      - alertname: Co2watchWebhookUndelivered
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: co2watch, severity: warning, cause: delivery}
            exp_annotations: {summary: A message has waited 30m 0s for the webhook, runbook: "docs/runbook.md#co2watchwebhookundelivered"}
      - {alertname: Co2watchQueueStalled, eval_time: 41m}
      - {alertname: Co2watchJobsFailing, eval_time: 41m}
      - {alertname: Co2watchStalePublication, eval_time: 41m}
      - {alertname: Co2watchWebhookUndelivered, eval_time: 41m}

  - name: workers disagree during a rolling restart, and later for good
    interval: 1m
    input_series:
      - {series: 'co2watch_disputed_settings{job="co2watch"}', values: 1x9 0x9 2x20}
    alert_rule_test:
      - {alertname: Co2watchWorkersDisagree, eval_time: 9m}
      - {alertname: Co2watchWorkersDisagree, eval_time: 34m}
      - alertname: Co2watchWorkersDisagree
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: co2watch, severity: critical, cause: settings}
            exp_annotations:
              summary: Workers differ in release or settings, and redo each other's work
              runbook: docs/runbook.md#co2watchworkersdisagree

  - name: one replica fails, then the other, and then both targets vanish
    interval: 1m
    input_series:
      - {series: 'up{job="co2watch",instance="a"}', values: 0x29 stale}
      - {series: 'up{job="co2watch",instance="b"}', values: 1x19 0x9 stale}
      - {series: 'up{job="other"}', values: 1x60}
    alert_rule_test:
      - {alertname: Co2watchServiceDown, eval_time: 19m}
      - alertname: Co2watchReplicaDown
        eval_time: 19m
        exp_alerts: &replica
          - exp_labels: {job: co2watch, instance: a, severity: warning, cause: replica}
            exp_annotations:
              summary: The replica a is down or cut off, while another works
              runbook: docs/runbook.md#co2watchreplicadown
      - {alertname: Co2watchReplicaDown, eval_time: 22m}
      - alertname: Co2watchServiceDown
        eval_time: 22m
        exp_alerts: &gone
          - exp_labels: {job: co2watch, part: web, severity: critical, cause: outage}
            exp_annotations: {summary: No replica of co2watch can be scraped, runbook: "docs/runbook.md#co2watchservicedown"}
      - {alertname: Co2watchServiceDown, eval_time: 50m, exp_alerts: *gone}

  - name: the database and the broker are down when no replica reaches them
    interval: 1m
    input_series:
      - {series: 'co2watch_database_up{job="co2watch",instance="a"}', values: 0x30}
      - {series: 'co2watch_database_up{job="co2watch",instance="b"}', values: 1x19 0x10}
      - {series: 'co2watch_broker_up{job="co2watch",instance="a"}', values: 0x30}
      - {series: 'co2watch_broker_up{job="co2watch",instance="b"}', values: 1x19 0x10}
    alert_rule_test:
      - {alertname: Co2watchDatabaseDown, eval_time: 19m}
      - {alertname: Co2watchBrokerDown, eval_time: 19m}
      - {alertname: Co2watchReplicaDown, eval_time: 19m, exp_alerts: *replica}
      - alertname: Co2watchDatabaseDown
        eval_time: 22m
        exp_alerts:
          - exp_labels: {job: co2watch, part: database, severity: critical, cause: outage}
            exp_annotations: {summary: The database does not answer, runbook: "docs/runbook.md#co2watchdatabasedown"}
      - alertname: Co2watchBrokerDown
        eval_time: 22m
        exp_alerts:
          - exp_labels: {job: co2watch, part: broker, severity: critical, cause: outage}
            exp_annotations: {summary: The broker does not answer, runbook: "docs/runbook.md#co2watchbrokerdown"}

  - name: parts fall silent, the scheduler first and the scan last
    interval: 1m
    input_series:
      - {series: 'co2watch_heartbeat_timestamp_seconds{job="co2watch",instance="a",part="scheduler"}', values: 0x30}
      - {series: 'co2watch_heartbeat_timestamp_seconds{job="co2watch",instance="b",part="scheduler"}', values: 0x30}
      - {series: 'co2watch_heartbeat_timestamp_seconds{job="co2watch",part="watcher"}', values: 0x30}
      - {series: 'co2watch_heartbeat_timestamp_seconds{job="co2watch",part="worker"}', values: 0+60x30}
      - {series: 'co2watch_last_scan_timestamp_seconds{job="co2watch"}', values: 0x19 1200+60x10}
      - {series: 'co2watch_rescan_interval_seconds{job="co2watch"}', values: 30x30}
    alert_rule_test:
      - {alertname: Co2watchPartDown, eval_time: 4m}
      - alertname: Co2watchPartDown
        eval_time: 5m
        exp_alerts:
          - &scheduler
            exp_labels: {job: co2watch, part: scheduler, severity: critical, cause: outage}
            exp_annotations: {summary: The scheduler is silent, runbook: "docs/runbook.md#co2watchpartdown"}
      - alertname: Co2watchPartDown
        eval_time: 12m
        exp_alerts:
          - *scheduler
          - exp_labels: {job: co2watch, part: watcher, severity: critical, cause: outage}
            exp_annotations: {summary: The watcher is silent, runbook: "docs/runbook.md#co2watchpartdown"}
      - {alertname: Co2watchInboxNotScanned, eval_time: 16m}
      - alertname: Co2watchInboxNotScanned
        eval_time: 17m
        exp_alerts:
          - exp_labels: {job: co2watch, part: inbox, severity: critical, cause: outage}
            exp_annotations: {summary: The inbox is not being scanned, runbook: "docs/runbook.md#co2watchinboxnotscanned"}
      - {alertname: Co2watchInboxNotScanned, eval_time: 20m}
