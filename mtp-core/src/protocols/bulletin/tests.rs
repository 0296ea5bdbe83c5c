use super::*;

const TOPIC: Topic = Topic(9);
const SECOND: Duration = Duration::from_secs(1);

fn port(number: u8) -> PortNumber {
    PortNumber::new(number).unwrap()
}

fn board() -> Board {
    let mut board = Board::new(MacAddr::from_u64(1));
    board.set_links([port(1), port(2)].into_iter().collect(), PortSet::EMPTY, Instant::ZERO);
    board
}

fn message(origin: u64, number: u64, text: &[u8]) -> Vec<u8> {
    let post = Post { number, until: Instant::ZERO + LIFETIME, text: text.into() };
    post.encode((TOPIC, MacAddr::from_u64(origin)), Instant::ZERO)
}

/// The number and the text of the next message, and the links that it goes by.
fn sent(board: &mut Board, now: Instant) -> Option<(u64, Vec<u8>, Vec<u8>)> {
    board.advance(now);
    let (links, message) = board.poll_transmit(now)?;
    let (_, post) = Post::parse(&message, now).unwrap();
    Some((post.number, post.text, links.iter().map(PortNumber::get).collect()))
}

#[test]
fn a_message_has_these_bytes() {
    let bytes = [9, 0, 0, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, 7, 0x3e, 0x80, b'x'];
    assert_eq!(message(2, 7, b"x"), bytes);
}

#[test]
fn a_switch_with_nothing_to_say_is_silent() {
    let mut board = board();
    board.post(TOPIC, Vec::new());
    assert_eq!(board.wake_at().min(board.send_at()), Instant::NEVER);
}

#[test]
fn news_is_passed_on_and_an_old_post_is_answered_with_the_new() {
    let mut board = board();
    board.handle_message(port(1), &message(2, 0, b"new"), Instant::ZERO).unwrap();
    assert_eq!(sent(&mut board, Instant::ZERO), Some((0, b"new".into(), vec![2])));
    let later = Instant::ZERO + PACE;
    board.handle_message(port(1), &message(2, u64::MAX, b"old"), later).unwrap();
    assert_eq!(sent(&mut board, later), Some((0, b"new".into(), vec![1])));
    assert_eq!(Vec::from_iter(board.read(TOPIC)), [b"new"]);
    board.advance(Instant::ZERO + LIFETIME + SECOND);
    assert_eq!(board.read(TOPIC).count(), 0);
}

#[test]
fn a_post_from_before_a_restart_is_taken_back() {
    let mut board = board();
    board.handle_message(port(1), &message(1, 57, b"stale"), Instant::ZERO).unwrap();
    assert_eq!(sent(&mut board, Instant::ZERO), Some((58, vec![], vec![1, 2])));
}

#[test]
fn a_neighbour_cannot_fill_our_memory_or_keep_us_from_posting() {
    let mut board = board();
    let mut hear = |origin| board.handle_message(port(1), &message(origin, 1, b"x"), Instant::ZERO);
    assert_eq!((2..10_000).filter(|&origin| hear(origin).is_ok()).count(), MAX_POSTS);
    board.post(TOPIC, b"ours".into());
    assert_eq!(sent(&mut board, Instant::ZERO), Some((1, b"ours".into(), vec![1, 2])));
}
