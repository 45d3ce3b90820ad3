# Each alert has an entry in docs/runbook.md and a test in tests/.
# Every gateway reports the gauges of the whole service, hence max(). No rule depends on a job's name.
groups:
  - name: fqrs-flow
    rules:
      - alert: FqrsNoGateway
        expr: (count(fqrs_redis_up) or vector(0)) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No gateway answers, so no ECG comes in and no result goes out.
          runbook: docs/runbook.md#fqrsnogateway

      - alert: FqrsRedisUnreachable
        expr: fqrs_redis_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Gateway {{ $labels.instance }} cannot use Redis.
          runbook: docs/runbook.md#fqrsredisunreachable

      - alert: FqrsBrokerUnreachable
        expr: fqrs_ready{check="mqtt"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Gateway {{ $labels.instance }} gets no ECGs from the MQTT broker.
          runbook: docs/runbook.md#fqrsbrokerunreachable

      - alert: FqrsNoWorkers
        expr: max(fqrs_workers) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker is running, so nothing is scored.
          runbook: docs/runbook.md#fqrsnoworkers

      - alert: FqrsQueueLagging
        expr: max(fqrs_queue_oldest_age_seconds{queue="live"}) > 60
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: A bedside ECG has waited over a minute to be scored.
          runbook: docs/runbook.md#fqrsqueuelagging

      - alert: FqrsQueueNearlyFull
        expr: max(fqrs_queue_depth{queue="live"}) / min(fqrs_queue_limit) > 0.8
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The queue is over 80% full. At its limit, senders are held back.
          runbook: docs/runbook.md#fqrsqueuenearlyfull

      - alert: FqrsSendersHeldBack
        expr: sum(rate(fqrs_ecgs_received_total{outcome="retry"}[5m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: ECGs cannot be stored, and senders are told to try again.
          runbook: docs/runbook.md#fqrssendersheldback

      - alert: FqrsDestinationStalled
        expr: max by (destination) (fqrs_destination_oldest_age_seconds) > 300
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A result has waited over 5 minutes for destination {{ $labels.destination }}.
          runbook: docs/runbook.md#fqrsdestinationstalled

      - alert: FqrsResultsUnheard
        expr: max by (destination) (fqrs_destination_unheard) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Nobody subscribes to the EHR topic, and the results that wait for that will expire.
          runbook: docs/runbook.md#fqrsresultsunheard

      - alert: FqrsSlow
        expr: histogram_quantile(0.99, sum by (destination, le) (rate(fqrs_end_to_end_seconds_bucket[15m]))) > 2.5
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the results take longer than 2.5 s to reach {{ $labels.destination }}.
          runbook: docs/runbook.md#fqrsslow

      - alert: FqrsRedisMemoryHigh
        expr: max(fqrs_redis_memory_used_bytes) / (max(fqrs_redis_memory_limit_bytes) > 0) > 0.85
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Redis uses over 85% of its maxmemory.
          runbook: docs/runbook.md#fqrsredismemoryhigh

      - alert: FqrsRestarting
        expr: changes(fqrs_process_start_time_seconds[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has restarted three times or more in 15 minutes."
          runbook: docs/runbook.md#fqrsrestarting

  - name: fqrs-servers
    rules:
      - alert: FqrsRedisRefusesWrites
        expr: fqrs_ready{check="redis_writes"} == 0 and on (instance) fqrs_redis_up == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Redis answers gateway {{ $labels.instance }} but refuses its writes, so no ECG is accepted.
          runbook: docs/runbook.md#fqrsredisrefuseswrites

      - alert: FqrsBrokerRefusesWrites
        expr: |
          max by (instance) (max_over_time(fqrs_ready{check="mqtt_writes"}[2m])) == 0
          or sum by (instance) (increase(fqrs_broker_faults_total[15m])) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The broker of gateway {{ $labels.instance }} refuses writes, drops messages or cannot save them.
          runbook: docs/runbook.md#fqrsbrokerrefuseswrites

      - alert: FqrsNoMqttSession
        expr: fqrs_ready{check="mqtt_session"} == 0 and on (instance) fqrs_ready{check="mqtt"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No gateway holds one of the MQTT sessions, so ECGs wait at the broker.
          runbook: docs/runbook.md#fqrsnomqttsession

      - alert: FqrsArchiveFailing
        # Gateways try it even while nothing waits. A backlog also raises FqrsDestinationStalled.
        expr: sum by (instance) (rate(fqrs_deliveries_total{destination="archive", outcome="retry"}[2m])) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: Gateway {{ $labels.instance }} cannot use the archive. Results wait for it in Redis.
          runbook: docs/runbook.md#fqrsarchivefailing

      - alert: FqrsDiskFull
        expr: fqrs_ready{check="disk"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A disk that gateway {{ $labels.instance }} watches is full.
          runbook: docs/runbook.md#fqrsdiskfull

      - alert: FqrsDiskLow
        # In Kubernetes a gateway cannot see the servers' volumes, and the kubelet can.
        expr: |
          fqrs_disk_free_bytes / fqrs_disk_size_bytes < 0.1
          or kubelet_volume_stats_available_bytes{namespace="fqrs"} / kubelet_volume_stats_capacity_bytes < 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Under 10% of the volume {{ $labels.path }}{{ $labels.persistentvolumeclaim }} is free.
          runbook: docs/runbook.md#fqrsdisklow

      - alert: FqrsCertificateExpiring
        expr: min by (certificate) (fqrs_certificate_expiry_timestamp_seconds) - time() < 21 * 86400
        labels: {severity: warning}
        annotations:
          summary: The certificate of {{ $labels.certificate }} has under 21 days left.
          runbook: docs/runbook.md#fqrscertificateexpiring

  # These have no series, and so stay quiet, while their transport is off.
  - name: fqrs-transports
    rules:
      - alert: FqrsFolderUnreachable
        expr: time() - fqrs_watch_last_scan_timestamp_seconds > 300
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Gateway {{ $labels.instance }} has not been able to list the watched folder for 5 minutes.
          runbook: docs/runbook.md#fqrsfolderunreachable

      - alert: FqrsFolderFailing
        expr: sum by (step) (increase(fqrs_watch_failures_total[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Attempts to {{ $labels.step }} files in the watched folder keep failing.
          runbook: docs/runbook.md#fqrsfolderfailing

      - alert: FqrsDicomRefused
        expr: sum by (reason) (increase(fqrs_dicom_refusals_total{reason=~".*_title"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A DICOM sender was turned away for its {{ $labels.reason }}, so its ECGs are not arriving.
          runbook: docs/runbook.md#fqrsdicomrefused

      - alert: FqrsPdfMissing
        expr: sum(increase(fqrs_pdf_attachments_total{outcome="failed"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: In the last hour, a result went to the EHR without its PDF.
          runbook: docs/runbook.md#fqrspdfmissing

  - name: fqrs-content
    rules:
      - alert: FqrsDeadLetters
        expr: max by (kind) (fqrs_dead_letters{kind=~"poison|refused"}) > 0
        labels: {severity: warning}
        annotations:
          summary: Dead letters of kind {{ $labels.kind }} wait for an operator.
          runbook: docs/runbook.md#fqrsdeadletters

      - alert: FqrsInputsRejected
        # From the gauge, because a counter's series begins at 1 and increase() would miss that first one.
        expr: max(fqrs_dead_letters{kind="input"} - min_over_time(fqrs_dead_letters{kind="input"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: In the last hour, an input could not be read as an ECG.
          runbook: docs/runbook.md#fqrsinputsrejected

      - alert: FqrsDeadLettersEvicted
        expr: max(increase(fqrs_dead_letters_evicted_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: Rejected inputs were deleted before their time, to make room.
          runbook: docs/runbook.md#fqrsdeadlettersevicted

      - alert: FqrsGatewayKilledByInput
        # A gateway that has just restarted counts it before its first scrape, which increase() would miss.
        expr: |
          sum(increase(fqrs_rejections_total{code="kills_gateway"}[1h])) > 0
          or sum(fqrs_rejections_total{code="kills_gateway"} and on (instance) time() - fqrs_process_start_time_seconds < 3600) > 0
        labels: {severity: warning}
        annotations:
          summary: An input kept killing a gateway, and was set aside as a dead letter.
          runbook: docs/runbook.md#fqrsgatewaykilledbyinput

      - alert: FqrsResultsWithheld
        expr: sum by (destination) (increase(fqrs_results_withheld_total{reason="unidentified"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: In the last hour, a result with no accepted record number was kept from {{ $labels.destination }}.
          runbook: docs/runbook.md#fqrsresultswithheld

      - alert: FqrsManyUnscorable
        expr: |
          sum(increase(fqrs_results_total{queue="live", status="rejected"}[1h]))
            / sum(increase(fqrs_results_total{queue="live"}[1h])) > 0.2
          and sum(increase(fqrs_results_total{queue="live"}[1h])) > 20
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 20% of the last hour's ECGs could not be scored.
          runbook: docs/runbook.md#fqrsmanyunscorable

      - alert: FqrsNoEcgs
        expr: time() - max(fqrs_cart_last_seen_timestamp_seconds) > 21600
        labels: {severity: warning}
        annotations:
          summary: No cart has sent anything for 6 hours.
          runbook: docs/runbook.md#fqrsnoecgs

      - alert: FqrsCartSilent
        expr: time() - max by (cart) (fqrs_cart_last_seen_timestamp_seconds) > 345600
        labels: {severity: info}
        annotations:
          summary: Cart {{ $labels.cart }} has sent nothing for 4 days.
          runbook: docs/runbook.md#fqrscartsilent

  # The last day against the last two weeks. At 200 ECGs a day, 0.1 is about three standard errors.
  - name: fqrs-drift
    interval: 5m
    rules:
      - alert: FqrsLeadScoreDrift
        expr: |
          abs(
            sum by (lead) (increase(fqrs_lead_score_bucket{le="0.5"}[1d]))
              / sum by (lead) (increase(fqrs_lead_score_count[1d]))
            - sum by (lead) (increase(fqrs_lead_score_bucket{le="0.5"}[14d]))
              / sum by (lead) (increase(fqrs_lead_score_count[14d]))
          ) > 0.1
          and sum by (lead) (increase(fqrs_lead_score_count[1d])) > 200
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: The share of high scores in lead {{ $labels.lead }} has moved by over 10 points.
          runbook: docs/runbook.md#fqrsleadscoredrift

      - alert: FqrsMicroFragmentationDrift
        expr: |
          abs(
            sum(increase(fqrs_micro_fragmentation_percent_bucket{le="3.5"}[1d]))
              / sum(increase(fqrs_micro_fragmentation_percent_count[1d]))
            - sum(increase(fqrs_micro_fragmentation_percent_bucket{le="3.5"}[14d]))
              / sum(increase(fqrs_micro_fragmentation_percent_count[14d]))
          ) > 0.1
          and sum(increase(fqrs_micro_fragmentation_percent_count[1d])) > 200
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: The share of ECGs with micro-fragmentation above 3.5% has moved by over 10 points.
          runbook: docs/runbook.md#fqrsmicrofragmentationdrift

      - alert: FqrsInterpretationDrift
        expr: |
          abs(
            sum by (marker, category) (increase(fqrs_interpretations_total{category=~"abnormal|high|undetermined"}[1d]))
              / on (marker) group_left sum by (marker) (increase(fqrs_interpretations_total[1d]))
            - sum by (marker, category) (increase(fqrs_interpretations_total[14d]))
              / on (marker) group_left sum by (marker) (increase(fqrs_interpretations_total[14d]))
          ) > 0.1
          and on (marker) sum by (marker) (increase(fqrs_interpretations_total[1d])) > 200
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: The share of ECGs whose {{ $labels.marker }} is {{ $labels.category }} has moved by over 10 points.
          runbook: docs/runbook.md#fqrsinterpretationdrift
