/* DPDK's inline functions, and the structures that change between its releases.
 * Functions that return int return a negative errno on failure. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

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
    MTP_MBUF_POOL = offsetof(struct rte_mbuf, pool),
    MTP_MBUF_HEADROOM = RTE_PKTMBUF_HEADROOM,
    MTP_MAX_ETHPORTS = RTE_MAX_ETHPORTS,
};

uint16_t mtp_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t most);
uint16_t mtp_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count);
struct rte_mbuf *mtp_mbuf_alloc(struct rte_mempool *pool);
void mtp_mbuf_free(struct rte_mbuf *frame);
int mtp_errno(void);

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
    struct rte_mempool *pool;
};

int mtp_port_describe(uint16_t port, struct mtp_port_info *info);
/* On failure, `step` names what the driver refused. */
int mtp_port_set_up(uint16_t port, const struct mtp_port_setup *setup, const char **step);
/* Call it after the port has started. */
int mtp_port_accept_all(uint16_t port);
/* It may take milliseconds. */
bool mtp_port_has_link(uint16_t port);
/* Frames that the device dropped for want of room or buffers. */
uint64_t mtp_port_missed(uint16_t port);
/* `changed` is called on DPDK's interrupt thread, for any port that has link interrupts. */
int mtp_on_link_change(void (*changed)(void));

/* Sends DPDK's log to `line`, in place of standard error and syslog. */
int mtp_log_to(void (*line)(uint32_t level, const char *text, size_t length));

/* Wraps the memif driver's handling of each message on a connection. `before` is told the
 * interface id if the message asks for one, else -1. `after` is told if the connection ended. */
void mtp_memif_wrap(void (*before)(void *connection, int64_t id, int socket),
                    void (*after)(void *connection, bool ended));
/* The connection that the driver last opened on this thread, once. */
void *mtp_memif_take_connection(void);
