//! Bulletins: each switch posts a few facts, and every other switch holds a copy of them.
//!
//! Posts are flooded over every link that is up, so no change of a tree touches them. One that its
//! switch no longer repeats is forgotten. A switch with nothing to say posts nothing.

mod post;
#[cfg(test)]
mod tests;

pub(crate) use post::{LONGEST_POST, Topic};

use crate::datapath::bridge::DropReason;
use crate::types::{Instant, MacAddr, PortNumber, PortSet, SwitchId};
use post::{Post, PostId};
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

/// How often a switch posts the same again, and how long a post lasts.
const REFRESH: Duration = Duration::from_secs(5);
const LIFETIME: Duration = Duration::from_secs(16);
/// What a link takes off a post's life, so that none can go round for ever.
const HOP: Duration = Duration::from_millis(10);
/// News is sent once more after this time, in case it was lost.
const REPEAT_AFTER: Duration = Duration::from_millis(250);
/// The far end of a new link is up by then.
const LINK_DELAY: Duration = Duration::from_millis(20);
/// The least time between two versions of our own posts, and between two messages.
const POST_INTERVAL: Duration = Duration::from_millis(20);
const PACE: Duration = Duration::from_micros(200);
const EXPIRY_INTERVAL: Duration = Duration::from_millis(500);
/// The most posts that are held.
const MAX_POSTS: usize = 4096;

/// Every switch's posts.
#[derive(Clone, Debug)]
pub(crate) struct Board {
    id: SwitchId,
    /// The number of our last post.
    number: u64,
    posts: BTreeMap<PostId, Post>,
    /// What we have to say anew, and when.
    drafts: BTreeMap<Topic, Vec<u8>>,
    post_at: Instant,
    refresh_at: Instant,
    expire_at: Instant,
    links: PortSet,
    /// The links that are yet to get every post, and when.
    new_links: Option<(PortSet, Instant)>,
    /// The links that each post is owed to: now, and once more later.
    owed: BTreeMap<PostId, PortSet>,
    repeats: VecDeque<(Instant, PostId, PortSet)>,
    send_at: Instant,
    has_news: bool,
}

impl Board {
    pub fn new(id: SwitchId) -> Self {
        Self {
            id,
            number: 0,
            posts: BTreeMap::new(),
            drafts: BTreeMap::new(),
            post_at: Instant::ZERO,
            refresh_at: Instant::NEVER,
            expire_at: Instant::NEVER,
            links: PortSet::EMPTY,
            new_links: None,
            owed: BTreeMap::new(),
            repeats: VecDeque::new(),
            send_at: Instant::ZERO,
            has_news: false,
        }
    }

    /// Says what this switch has to say on a topic. With no text, it takes its post back.
    pub fn post(&mut self, topic: Topic, text: Vec<u8>) {
        debug_assert!(text.len() <= LONGEST_POST);
        if self.drafts.get(&topic).map_or(self.own(topic), Vec::as_slice) != text {
            self.drafts.insert(topic, text);
        }
    }

    fn own(&self, topic: Topic) -> &[u8] {
        self.posts.get(&(topic, self.id)).map_or(&[], |post| &post.text)
    }

    /// What the other switches say on a topic.
    pub fn read(&self, topic: Topic) -> impl Iterator<Item = &[u8]> {
        self.read_with_origins(topic).map(|(_, text)| text)
    }

    pub fn read_with_origins(&self, topic: Topic) -> impl Iterator<Item = (SwitchId, &[u8])> {
        let all = self.posts.range((topic, MacAddr([0; 6]))..=(topic, MacAddr::BROADCAST));
        let others = all.filter(|((_, origin), post)| *origin != self.id && !post.text.is_empty());
        others.map(|(&(_, origin), post)| (origin, &post.text[..]))
    }

    /// Whether another switch has said something new since this was last asked.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.has_news)
    }

    /// Says which links are up. The `stirred` ports may have been down in between.
    pub fn set_links(&mut self, links: PortSet, stirred: PortSet, now: Instant) {
        let new = links - (std::mem::replace(&mut self.links, links) - stirred);
        if !new.is_empty() && !self.posts.is_empty() {
            let (waiting, at) = self.new_links.unwrap_or((PortSet::EMPTY, now + LINK_DELAY));
            self.new_links = Some((waiting | new, at));
        }
    }

    pub fn handle_message(
        &mut self,
        port: PortNumber,
        message: &[u8],
        now: Instant,
    ) -> Result<(), DropReason> {
        let (id @ (topic, origin), post) =
            Post::parse(message, now).or(Err(DropReason::MtpUnreadable))?;
        match self.posts.get(&id) {
            Some(held) if held.is_newer_than(post.number) => self.owe(id, PortSet::only(port)),
            Some(held) if held.number == post.number && held.text == post.text => {}
            // It is from before we restarted, and must be outbid.
            _ if origin == self.id => {
                if post.is_newer_than(self.number) {
                    self.number = post.number;
                }
                let text = self.own(topic).to_vec();
                // A withdrawal that has come back needs no other.
                if !(text.is_empty() && post.text.is_empty()) {
                    self.drafts.entry(topic).or_insert(text);
                }
            }
            // Its switch will hear of one of the two, or else post anew soon.
            Some(held) if held.number == post.number => {}
            None if self.posts.len() >= MAX_POSTS => return Err(DropReason::MtpPoliced),
            _ => self.pin(id, post, self.links.without(port), now),
        }
        Ok(())
    }

    /// Holds a post, and passes it on.
    fn pin(&mut self, id: PostId, post: Post, links: PortSet, now: Instant) {
        let is_news = self.posts.get(&id).map_or(&[][..], |old| &old.text) != post.text;
        self.has_news |= is_news && id.1 != self.id;
        self.expire_at = self.expire_at.min(post.until);
        self.posts.insert(id, post);
        self.owe(id, links);
        if is_news {
            self.repeat(id, links, now);
        }
    }

    fn owe(&mut self, id: PostId, links: PortSet) {
        if !links.is_empty() {
            let owed = self.owed.entry(id).or_default();
            *owed = *owed | links;
        }
    }

    fn repeat(&mut self, id: PostId, links: PortSet, now: Instant) {
        if self.repeats.len() < MAX_POSTS {
            self.repeats.push_back((now + REPEAT_AFTER, id, links));
        }
    }

    pub fn advance(&mut self, now: Instant) {
        if self.refresh_at <= now {
            self.refresh_at = Instant::NEVER;
            for ((topic, origin), post) in &self.posts {
                if *origin == self.id && !post.text.is_empty() {
                    self.drafts.entry(*topic).or_insert_with(|| post.text.clone());
                }
            }
        }
        if !self.drafts.is_empty() && self.post_at <= now {
            self.post_at = now + POST_INTERVAL;
            self.refresh_at = self.refresh_at.min(now + REFRESH);
            for (topic, text) in std::mem::take(&mut self.drafts) {
                self.number = self.number.wrapping_add(1);
                let post = Post { number: self.number, until: now + LIFETIME, text };
                self.pin((topic, self.id), post, self.links, now);
            }
        }
        if let Some((links, _)) = self.new_links.take_if(|(_, at)| *at <= now) {
            for id in Vec::from_iter(self.posts.keys().copied()) {
                self.owe(id, links);
                self.repeat(id, links, now);
            }
        }
        while let Some(&(_, id, links)) = self.repeats.front().filter(|(at, ..)| *at <= now) {
            self.repeats.pop_front();
            self.owe(id, links);
        }
        if self.expire_at <= now {
            self.expire(now);
        }
    }

    fn expire(&mut self, now: Instant) {
        let before = self.posts.len();
        self.posts.retain(|(_, origin), post| {
            now < post.until || *origin == self.id && !post.text.is_empty()
        });
        self.has_news |= self.posts.len() < before;
        let next = self.posts.values().map(|post| post.until).min();
        self.expire_at = next.unwrap_or(Instant::NEVER).max(now + EXPIRY_INTERVAL);
    }

    /// The next message, and the links that are to carry it.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<(PortSet, Vec<u8>)> {
        if now < self.send_at {
            return None;
        }
        let (id, links) = self.owed.pop_first()?;
        self.send_at = now + PACE;
        let post = self.posts.get(&id).filter(|post| now + HOP < post.until)?;
        Some((links & self.links, post.encode(id, now + HOP)))
    }

    /// When [`Self::poll_transmit`] has work.
    #[inline]
    pub fn send_at(&self) -> Instant {
        if self.owed.is_empty() { Instant::NEVER } else { self.send_at }
    }

    /// When [`Self::advance`] has, or there is news.
    #[inline]
    pub fn wake_at(&self) -> Instant {
        let times = [
            self.has_news.then_some(Instant::ZERO),
            (!self.drafts.is_empty()).then_some(self.post_at),
            self.new_links.map(|(_, at)| at),
            self.repeats.front().map(|(at, ..)| *at),
        ];
        times.into_iter().flatten().fold(self.refresh_at.min(self.expire_at), Instant::min)
    }
}
