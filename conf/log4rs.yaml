# A sample log configuration. Use it with: mtpd --log-config FILE
# The targets are mtp (ports and trees), mtp_dpdk (the daemon) and dpdk (DPDK's own messages).
appenders:
  stderr:
    kind: console
    target: stderr
    encoder:
      pattern: "{d(%Y-%m-%d %H:%M:%S%.3f)} {l:<5} {m}{n}"
  file:
    kind: rolling_file
    path: /var/log/mtpd/mtpd.log
    encoder:
      kind: json
    policy:
      trigger:
        kind: size
        limit: 10 mb
      roller:
        kind: fixed_window
        pattern: /var/log/mtpd/mtpd.{}.log
        count: 5

root:
  level: info
  appenders: [stderr, file]

loggers:
  # With debug, this shows all that DPDK says as it starts.
  dpdk:
    level: warn
