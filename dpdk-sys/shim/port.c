#include "shim.h"

#include <string.h>

/* By addresses and ports, so that one flow stays on one queue, in order. */
#define FLOW_HASH (RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_L2_PAYLOAD)

int mtp_port_describe(uint16_t port, struct mtp_port_info *info) {
    struct rte_eth_dev_info device;
    struct rte_ether_addr address;
    int error = rte_eth_dev_info_get(port, &device);
    if (error || (error = rte_eth_macaddr_get(port, &address))) return error;
    *info = (struct mtp_port_info){
        .most_rx_queues = device.max_rx_queues,
        .most_tx_queues = device.max_tx_queues,
        .has_rss = device.flow_type_rss_offloads & FLOW_HASH,
        .node = rte_eth_dev_socket_id(port),
    };
    memcpy(info->address, address.addr_bytes, sizeof info->address);
    return 0;
}

int mtp_port_set_up(uint16_t port, const struct mtp_port_setup *setup, const char **step) {
    struct rte_eth_dev_info device;
    *step = "describe itself";
    int error = rte_eth_dev_info_get(port, &device);
    if (error) return error;

    /* No offload is asked for: tags must stay in the frame, hardware must not filter VLANs, and
     * flooding by reference count rules out fast free. */
    struct rte_eth_conf conf = {0};
    conf.intr_conf.lsc = !!(*device.dev_flags & RTE_ETH_DEV_INTR_LSC);
    conf.intr_conf.rxq = setup->rx_interrupts;
    if (setup->rx_queues > 1 && (device.flow_type_rss_offloads & FLOW_HASH)) {
        conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        conf.rx_adv_conf.rss_conf.rss_hf = device.flow_type_rss_offloads & FLOW_HASH;
    }
    /* Some virtual devices state a 1,518-byte limit that they do not have. */
    bool is_virtual = !strncmp(rte_dev_name(device.device), "net_", 4);
    uint32_t stated = device.max_rx_pktlen - RTE_ETHER_HDR_LEN - RTE_ETHER_CRC_LEN;
    conf.rxmode.mtu = is_virtual && setup->mtu > stated ? 0 : setup->mtu;
    *step = "take this MTU and number of queues";
    if ((error = rte_eth_dev_configure(port, setup->rx_queues, setup->tx_queues, &conf))) return error;

    uint16_t rx = setup->descriptors, tx = setup->descriptors;
    int node = rte_eth_dev_socket_id(port);
    *step = "set up its queues";
    error = rte_eth_dev_adjust_nb_rx_tx_desc(port, &rx, &tx);
    for (uint16_t queue = 0; !error && queue < setup->rx_queues; queue++)
        error = rte_eth_rx_queue_setup(port, queue, rx, node, NULL, setup->pool);
    struct rte_eth_txconf plain = device.default_txconf;
    plain.offloads = 0;
    for (uint16_t queue = 0; !error && queue < setup->tx_queues; queue++)
        error = rte_eth_tx_queue_setup(port, queue, tx, node, &plain);
    return error;
}

int mtp_port_accept_all(uint16_t port) {
    /* Promiscuous mode leaves out multicast on some devices. One with no filter supports neither. */
    (void)!rte_eth_allmulticast_enable(port);
    int error = rte_eth_promiscuous_enable(port);
    return error == -ENOTSUP ? 0 : error;
}

bool mtp_port_has_link(uint16_t port) {
    struct rte_eth_link link;
    int error = rte_eth_link_get_nowait(port, &link);
    return error == -ENOTSUP || (!error && link.link_status == RTE_ETH_LINK_UP);
}

uint64_t mtp_port_missed(uint16_t port) {
    struct rte_eth_stats stats;
    return rte_eth_stats_get(port, &stats) ? 0 : stats.imissed + stats.rx_nombuf;
}

static int link_changed(uint16_t port __rte_unused, enum rte_eth_event_type event __rte_unused, void *changed,
                        void *result __rte_unused) {
    ((void (*)(void))changed)();
    return 0;
}

int mtp_on_link_change(void (*changed)(void)) {
    return rte_eth_dev_callback_register(RTE_ETH_ALL, RTE_ETH_EVENT_INTR_LSC, link_changed, changed);
}
