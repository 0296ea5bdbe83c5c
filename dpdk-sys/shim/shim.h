/* DPDK's inline functions, and the structures that change between its releases.
 * Functions that return int return a negative errno on failure. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include <rte_cycles.h>
#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>
#include <rte_version.h>

enum {
    MTP_MBUF_BUF_ADDR = offsetof(struct rte_mbuf, buf_addr),
    MTP_MBUF_BUF_LEN = offsetof(struct rte_mbuf, buf_len),
    MTP_MBUF_DATA_OFF = offsetof(struct rte_mbuf, data_off),
    MTP_MBUF_DATA_LEN = offsetof(struct rte_mbuf, data_len),
    MTP_MBUF_PKT_LEN = offsetof(struct rte_mbuf, pkt_len),
    MTP_MBUF_REFCNT = offsetof(struct rte_mbuf, refcnt),
    MTP_MBUF_NB_SEGS = offsetof(struct rte_mbuf, nb_segs),
    MTP_MBUF_NEXT = offsetof(struct rte_mbuf, next),
    MTP_MBUF_VLAN_TCI = offsetof(struct rte_mbuf, vlan_tci),
    MTP_MBUF_POOL = offsetof(struct rte_mbuf, pool),
    MTP_MBUF_TX_OFFLOAD = offsetof(struct rte_mbuf, tx_offload),
    MTP_MBUF_LAST_FREE_FLAG = __builtin_ctzll(RTE_MBUF_F_LAST_FREE),
    MTP_MBUF_HEADROOM = RTE_PKTMBUF_HEADROOM,
    MTP_MAX_ETHPORTS = RTE_MAX_ETHPORTS,
    MTP_MBUF_OL_FLAGS = offsetof(struct rte_mbuf, ol_flags),
    MTP_MBUF_PACKET_TYPE = offsetof(struct rte_mbuf, packet_type),
};

/* The flags of an mbuf whose buffer is not its own. */
static const uint64_t MTP_MBUF_F_BORROWS = RTE_MBUF_F_INDIRECT | RTE_MBUF_F_EXTERNAL;

uint16_t mtp_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t most);
/* The same, 32 frames at a time. Intel's drivers refill only so many descriptors in one call, so
 * longer calls would use up the ring. */
uint16_t mtp_rx_steps(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t most);
uint16_t mtp_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count);
struct rte_mbuf *mtp_mbuf_alloc(struct rte_mempool *pool);
void mtp_mbuf_free(struct rte_mbuf *frame);
int mtp_errno(void);
/* The longest frame in one of the pool's buffers. */
uint16_t mtp_pool_room(struct rte_mempool *pool);
/* Takes all of these buffers, or none. Their fields are as they were left. */
int mtp_pool_get(struct rte_mempool *pool, struct rte_mbuf **frames, unsigned count);
/* Each must have one reference, one segment and its own buffer. */
void mtp_pool_put(struct rte_mempool *pool, struct rte_mbuf **frames, unsigned count);
/* Makes every buffer of a pool free. Nobody may use one, or the pool. */
void mtp_pool_refill(struct rte_mempool *pool);

struct mtp_port_info {
    uint16_t most_rx_queues, most_tx_queues;
    bool has_rss;
    /* The NUMA node, or -1. */
    int node;
    uint8_t address[6];
};

struct mtp_port_setup {
    uint16_t rx_queues, tx_queues, descriptors, mtu;
    /* Ask for a descriptor that becomes readable when a frame arrives. */
    bool rx_interrupts;
    bool link_interrupts;
    /* A frame may be a chain of buffers. */
    bool chains;
    struct rte_mempool *pool;
};

struct mtp_port_counts {
    uint64_t rx_bytes, tx_bytes;
    /* Frames that the device dropped for want of room or buffers. */
    uint64_t missed;
    uint64_t rx_errors, tx_errors;
};

/* Returns how many ports a device has, and gives the last. It does not go by the ports' names. */
int mtp_port_find(const char *device, uint16_t *port);
/* The name of the port's driver, which lasts as long as the process. */
const char *mtp_port_driver(uint16_t port);
int mtp_port_describe(uint16_t port, struct mtp_port_info *info);
/* On failure, `step` names what the driver refused. */
int mtp_port_set_up(uint16_t port, const struct mtp_port_setup *setup, const char **step);
/* Sets the port up with one more receive queue, which gets the frames of these EtherTypes and no
 * others, and starts it. On failure the port is stopped, and can be set up in the usual way. */
int mtp_port_set_up_steered(uint16_t port, const struct mtp_port_setup *setup, const uint16_t *types, size_t count);
/* Call it after the port has started. Returns 1 for a NIC that has no promiscuous mode. */
int mtp_port_accept_all(uint16_t port);
/* Has the port neither send nor obey pause frames. Call it after the port has started. */
int mtp_port_stop_pausing(uint16_t port);
/* Negative without a link; else Mbit/s, or 0 if that is not known. It may take milliseconds. */
int mtp_port_speed(uint16_t port);
int mtp_port_set_link(uint16_t port, bool up);
struct mtp_port_counts mtp_port_count(uint16_t port);
/* Also gives the device back, unless another port is on it. */
void mtp_port_close(uint16_t port);
/* `tell` is called on DPDK's interrupt thread when a port's link changes, and with `is_broken` when
 * the port is of no use until it has been opened again. */
int mtp_on_port_event(void (*tell)(uint16_t port, bool is_broken));

/* A Linux interface's receive queues, as ethtool counts them. */
struct mtp_channels {
    /* Those that are paired with a transmit queue, and those that are not. */
    uint32_t combined, rx_only;
};

/* Both are 0 if the interface does not say. */
struct mtp_channels mtp_interface_channels(const char *name);
/* False too if the kernel does not say. */
bool mtp_interface_lacks_carrier(unsigned index);

/* Sends DPDK's log to `line`, in place of standard error and syslog. */
int mtp_log_to(void (*line)(uint32_t level, const char *text, size_t length));
