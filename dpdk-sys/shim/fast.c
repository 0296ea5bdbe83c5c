/* DPDK's inline functions of the fast path, as symbols that Rust can call. */
#include "shim.h"

uint16_t mtp_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t most) {
    return rte_eth_rx_burst(port, queue, frames, most);
}

uint16_t mtp_rx_steps(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t most) {
    enum { STEP = 32 };
    uint16_t count = 0, last;
    do {
        last = rte_eth_rx_burst(port, queue, frames + count, RTE_MIN(most - count, STEP));
        count += last;
    } while (last == STEP && count < most);
    return count;
}

uint16_t mtp_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count) {
    return rte_eth_tx_burst(port, queue, frames, count);
}

struct rte_mbuf *mtp_mbuf_alloc(struct rte_mempool *pool) { return rte_pktmbuf_alloc(pool); }

void mtp_mbuf_free(struct rte_mbuf *frame) { rte_pktmbuf_free(frame); }

uint16_t mtp_pool_room(struct rte_mempool *pool) { return rte_pktmbuf_data_room_size(pool) - RTE_PKTMBUF_HEADROOM; }

int mtp_pool_get(struct rte_mempool *pool, struct rte_mbuf **frames, unsigned count) {
    return rte_mempool_get_bulk(pool, (void **)frames, count);
}

void mtp_pool_put(struct rte_mempool *pool, struct rte_mbuf **frames, unsigned count) {
    rte_mempool_put_bulk(pool, (void **)frames, count);
}

int mtp_errno(void) { return rte_errno; }
