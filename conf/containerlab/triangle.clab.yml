# Three switches in a loop, and two hosts. It has not been run under containerlab.
# See "containerlab" in guests.md.
name: triangle

topology:
  defaults:
    kind: linux
    image: mtpd:latest
    image-pull-policy: Never

  # Each switch mounts a folder. A mount of the file would miss a new file that is renamed over it.
  nodes:
    s1:
      binds:
        - s1:/etc/mtpd
    s2:
      binds:
        - s2:/etc/mtpd
    s3:
      binds:
        - s3:/etc/mtpd
    h1:
      cmd: sleep infinity
      exec:
        - ip address add 10.0.0.1/24 dev eth1
    h2:
      cmd: sleep infinity
      exec:
        - ip address add 10.0.0.2/24 dev eth1

  links:
    - endpoints: ["s1:eth1", "s2:eth1"]
    - endpoints: ["s1:eth2", "s3:eth1"]
    - endpoints: ["s2:eth2", "s3:eth2"]
    - endpoints: ["s2:eth3", "h1:eth1"]
    - endpoints: ["s3:eth3", "h2:eth1"]
