# Expects the labels job="rdcds", cluster and node, as `rdcds grant NAME --role monitor` writes them.
groups:
  - name: rdcds-availability
    rules:
      - alert: RdcdsNodeDown
        expr: up{job="rdcds"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} does not answer, so new data gets less than full secrecy.
      - alert: RdcdsTooFewNodesToWrite
        expr: sum by (cluster) (up{job="rdcds"}) < max by (cluster) (max_over_time(rdcds_nodes_needed{to="write"}[1d]))
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: With {{ $value }} nodes up, changes at the default secrecy are refused.
      - alert: RdcdsTooFewNodesToRead
        expr: sum by (cluster) (up{job="rdcds"}) < max by (cluster) (max_over_time(rdcds_nodes_needed{to="read"}[1d]))
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: With {{ $value }} nodes up, nothing can be read.
      - alert: RdcdsNoLeader
        expr: rdcds_has_leader == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Node {{ $labels.node }} knows no leader. Its log says which peers it cannot reach.
      - alert: RdcdsNodeUnfit
        expr: rdcds_unfit == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Node {{ $labels.node }} is not ready: {{ $labels.cause }}."
      - alert: RdcdsFrequentElections
        expr: max by (cluster) (changes(rdcds_term[15m])) > 5
        labels: { severity: warning }
        annotations:
          summary: The leader keeps changing. Look for a starved machine or a lossy link.
      - alert: RdcdsNodeLags
        expr: max by (cluster, peer) (rdcds_log_lag_entries) > 1000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.peer }} is {{ $value }} log entries behind.
      - alert: RdcdsNodeRestarts
        expr: changes(process_start_time_seconds{job="rdcds"}[30m]) > 3
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} keeps restarting. Its database may be damaged.

  - name: rdcds-data
    rules:
      - alert: RdcdsSharesNeedRepair
        expr: rdcds_damaged_shares > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} has {{ $value }} damaged shares. `rdcds status` says whether the keeper is mending them, and how long that will take.
      - alert: RdcdsSeveralNodesDamaged
        expr: count by (cluster) (rdcds_damaged_shares > 0 or rdcds_waiting_shares > 0) > 1
        labels: { severity: critical }
        annotations:
          summary: Shares are damaged on {{ $value }} nodes. Stop no node until the keeper, or `rdcds repair`, has mended them.
      - alert: RdcdsStuckInRecovery
        expr: rdcds_recovering == 1
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: Node {{ $labels.node }} has not caught up since its disk was lost or restored.
      # What was stored at a lower secrecy by choice is not counted.
      - alert: RdcdsBelowFullSecrecy
        expr: max by (cluster) (rdcds_objects_to_refresh) > 0
        for: 6h
        labels: { severity: info }
        annotations:
          summary: "{{ $value }} objects wait for full secrecy. The keeper restores it once every node is up and has room."

  # Every node reports the keeper's state from its own copy of the catalog.
  - name: rdcds-keeper
    rules:
      # A node that is cut off has an old copy, so only those that know a leader count.
      - alert: RdcdsNoKeeper
        expr: max by (cluster) (rdcds_keeper_running and rdcds_has_leader == 1) == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: No keeper is at work, so nothing is repaired, refreshed or scrubbed. Start `rdcds keep`, or read its log.
      - alert: RdcdsKeeperCannotMend
        expr: max by (cluster) (rdcds_keeper_failed_objects and rdcds_has_leader == 1) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: The keeper could not mend {{ $value }} objects. Its log names each, with the cause.
      # A round starts 30 days after the last one ended, and this gives it a week. Change it with --scrub-every.
      - alert: RdcdsScrubOverdue
        expr: time() - max by (cluster) (rdcds_scrub_ended_timestamp_seconds) > 37 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The last round of scrub ended {{ $value | humanizeDuration }} ago. `rdcds status` says what the keeper is doing.
      - alert: RdcdsNeverScrubbed
        expr: count by (cluster) (rdcds_keeper_running) unless count by (cluster) (rdcds_scrub_ended_timestamp_seconds)
        for: 7d
        labels: { severity: warning }
        annotations:
          summary: No round of scrub has ever ended. `rdcds status` says what the keeper is doing.

  - name: rdcds-resources
    rules:
      - alert: RdcdsQuotaNearlyFull
        expr: rdcds_used_bytes / rdcds_quota_bytes > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} has used {{ $value | humanizePercentage }} of its quota.
      - alert: RdcdsDiskFillsUp
        expr: rdcds_disk_free_bytes < 2^30 or predict_linear(rdcds_disk_free_bytes[6h], 86400) < 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} has under 1 GiB of disk left, or will have none in a day.
      - alert: RdcdsDiskStalls
        expr: rdcds_disk_stall_seconds > 5
        labels: { severity: critical }
        annotations:
          summary: Node {{ $labels.node }} has waited {{ $value | humanizeDuration }} for its disk.
      - alert: RdcdsSlowStaging
        expr: histogram_quantile(0.99, rate(rdcds_call_duration_seconds_bucket{operation="stage"}[10m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} is slow to store increments, and every change waits for it.
      - alert: RdcdsOverloaded
        expr: rate(rdcds_requests_refused_total{code="BUSY"}[5m]) > 1 or rate(rdcds_calls_total{result="BUSY"}[5m]) > 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} keeps telling clients to wait.
      - alert: RdcdsCallsFail
        expr: increase(rdcds_calls_total{result="FAILED"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} fails calls of kind {{ $labels.operation }}. Its log has the cause.

  - name: rdcds-access
    rules:
      - alert: RdcdsCertificateExpires
        expr: rdcds_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.certificate }} certificate on node {{ $labels.node }} expires in {{ $value | humanizeDuration }}.
      - alert: RdcdsConfigRejected
        expr: rdcds_config_ok == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} cannot load its config, so revocations do not reach it.
      - alert: RdcdsUnknownTokens
        expr: rate(rdcds_requests_refused_total{code="UNAUTHORIZED"}[10m]) > 0.1
        for: 15m
        labels: { severity: info }
        annotations:
          summary: Someone keeps showing node {{ $labels.node }} a token that it does not know.
