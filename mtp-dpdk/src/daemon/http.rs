//! Serves the metrics over HTTP, and nothing else.

use super::clients::{self, CLIENT_TIMEOUT, DeadlineReader};
use super::{Daemon, ports::HANDOVER};
use anyhow::{Context, Result};
use mtp_core::config::FullConfig;
use nix::sys::socket::{
    self, AddressFamily, Backlog, SockFlag, SockType, SockaddrStorage, sockopt,
};
use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

const MAX_CLIENTS: usize = 8;
const MAX_HEADERS: usize = 64;
const MAX_REQUEST: usize = 8192;

/// Listens on the metrics address. Nothing is answered until [`serve`] is called.
pub fn bind(config: &FullConfig) -> Result<Option<TcpListener>> {
    let listen = |address| {
        // A switch that is stopping may still have it.
        let start = Instant::now();
        let is_taken = |error: std::io::Error| error.kind() == ErrorKind::AddrInUse;
        while start.elapsed() < HANDOVER && listen(address, config).is_err_and(is_taken) {
            std::thread::sleep(Duration::from_millis(10));
        }
        listen(address, config)
            .with_context(|| format!("metrics.listen: cannot listen on {address}"))
    };
    config.metrics_address.map(listen).transpose()
}

/// Fails if the address is not this machine's. Its port may be in use by a switch that runs.
pub fn check(config: &FullConfig) -> Result<()> {
    let Some(address) = config.metrics_address else { return Ok(()) };
    let any_port = SocketAddr::new(address.ip(), 0);
    listen(any_port, config)
        .map(drop)
        .with_context(|| format!("metrics.listen: cannot listen on {address}"))
}

fn listen(address: SocketAddr, config: &FullConfig) -> std::io::Result<TcpListener> {
    let mut own = config.interfaces.iter().flat_map(|it| &it.addresses);
    if !own.any(|it| it.ip == address.ip()) {
        return TcpListener::bind(address);
    }
    // Its interface does not exist yet.
    let family = if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    let listener = socket::socket(family, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
    socket::setsockopt(&listener, sockopt::IpFreebind, &true)?;
    socket::setsockopt(&listener, sockopt::ReuseAddr, &true)?;
    socket::bind(listener.as_raw_fd(), &SockaddrStorage::from(address))?;
    socket::listen(&listener, Backlog::MAXCONN)?;
    Ok(listener.into())
}

/// Starts the thread that accepts HTTP clients.
pub(super) fn serve(listener: TcpListener, daemon: &Arc<Daemon>) -> Result<()> {
    let daemon = Arc::downgrade(daemon);
    clients::serve(
        "http",
        MAX_CLIENTS,
        move || listener.accept().map(|(client, _)| client),
        |client| _ = respond(client, "503 Service Unavailable", "too many clients\n", true),
        move |client| _ = talk(client, &daemon),
    )
}

fn talk(client: &TcpStream, daemon: &Weak<Daemon>) -> Result<()> {
    client.set_write_timeout(Some(CLIENT_TIMEOUT))?;
    let mut buffer = [0; MAX_REQUEST];
    let mut length = 0;
    let mut reader = DeadlineReader::new(client);
    loop {
        let new = reader.read(&mut buffer[length..])?;
        length += new;
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&buffer[..length]) {
            Ok(parsed) if parsed.is_complete() => {}
            Ok(_) if new > 0 && length < MAX_REQUEST => continue,
            _ => return respond(client, "400 Bad Request", "the request cannot be read\n", true),
        }
        let (status, body) = route(&request, daemon);
        return respond(client, status, &body, request.method != Some("HEAD"));
    }
}

/// The status and the body that answer a request.
fn route(request: &httparse::Request<'_, '_>, daemon: &Weak<Daemon>) -> (&'static str, String) {
    if !matches!(request.method, Some("GET" | "HEAD")) {
        return ("405 Method Not Allowed", "only GET and HEAD are served\n".into());
    }
    if request.path.and_then(|path| path.split('?').next()) != Some("/metrics") {
        return ("404 Not Found", "see /metrics\n".into());
    }
    match daemon.upgrade().context("the switch is stopping").and_then(|daemon| daemon.metrics()) {
        Ok(text) => ("200 OK", text),
        Err(error) => ("503 Service Unavailable", format!("{error:#}\n")),
    }
}

fn respond(mut client: &TcpStream, status: &str, body: &str, with_body: bool) -> Result<()> {
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if with_body { body } else { "" }
    );
    Ok(client.write_all(response.as_bytes())?)
}
