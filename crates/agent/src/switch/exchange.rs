//! A list of messages for a switch, and what it answers.

use std::collections::VecDeque;
use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_openflow::{Body, ErrorCode, Message};

use super::Session;

/// How long the switch may take over one stage.
const PATIENCE: Duration = Duration::from_secs(15);

/// Sends its messages one stage at a time, a stage ending at a barrier. It stops at a change that the switch refuses:
/// later rules send packets to earlier ones, and would drop them if those were absent.
#[derive(Debug, Default)]
pub(super) struct Exchange {
    unsent: VecDeque<Body>,
    changes: Vec<(u32, Body)>,
    questions: Vec<u32>,
    pub(super) deadline: Timestamp,
    pub(super) answers: Vec<Body>,
    /// The first change that failed. A question that fails just has no answer.
    pub(super) refused: Option<(ErrorCode, Body)>,
}

impl Exchange {
    pub(super) fn start(now: Timestamp, session: &mut Session, messages: impl IntoIterator<Item = Body>) -> Self {
        let mut exchange = Self { unsent: messages.into_iter().collect(), ..Self::default() };
        if exchange.unsent.back().is_some_and(|last| !is_question(last)) {
            exchange.unsent.push_back(Body::BarrierRequest);
        }
        exchange.send_stage(now, session);
        exchange
    }

    /// Takes the message if it belongs to this exchange, and otherwise hands it back.
    pub(super) fn offer(&mut self, now: Timestamp, session: &mut Session, message: Message) -> Option<Message> {
        let change = self.changes.iter().position(|(xid, _)| *xid == message.xid);
        match (&message.body, change) {
            (Body::Error { code, .. }, Some(index)) => {
                self.unsent.clear();
                self.refused.get_or_insert((*code, self.changes.swap_remove(index).1));
            }
            (body, _) if is_answer(body) && self.questions.contains(&message.xid) => {
                self.questions.retain(|xid| *xid != message.xid);
                self.answers.push(message.body);
                if self.questions.is_empty() {
                    self.send_stage(now, session);
                }
            }
            _ => return Some(message),
        }
        None
    }

    pub(super) fn is_done(&self) -> bool {
        self.questions.is_empty()
    }

    fn send_stage(&mut self, now: Timestamp, session: &mut Session) {
        self.deadline = now + PATIENCE;
        self.changes.clear();
        while let Some(body) = self.unsent.pop_front() {
            let xid = session.send(body.clone());
            if !is_question(&body) {
                self.changes.push((xid, body));
                continue;
            }
            self.questions.push(xid);
            if body == Body::BarrierRequest {
                break;
            }
        }
    }
}

fn is_question(body: &Body) -> bool {
    matches!(body, Body::FeaturesRequest | Body::GetConfigRequest | Body::MultipartRequest(_) | Body::BarrierRequest)
}

/// Events carry any xid that the switch likes, so the xid alone does not make an answer.
pub(crate) fn is_answer(body: &Body) -> bool {
    matches!(
        body,
        Body::FeaturesReply(_)
            | Body::GetConfigReply(_)
            | Body::MultipartReply { .. }
            | Body::BarrierReply
            | Body::Error { .. }
    )
}
