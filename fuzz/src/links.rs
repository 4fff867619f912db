//! OpenFlow's and gRPC's messages, each on its own.

use flowpick_link::Down;
use flowpick_openflow::{Body, FlowMod, Message, Splitter};
use flowpick_proto::v1;
use flowpick_proto::wire::{DownDecoder, DownEncoder, decode_up, encode_up};
use prost::Message as _;

use crate::cores::{Channel, recorded};

fn seeds(channels: [Channel; 2]) -> Vec<Vec<u8>> {
    recorded().into_iter().filter(|sent| channels.contains(&sent.channel)).map(|sent| sent.bytes).collect()
}

pub(crate) fn openflow_seeds() -> Vec<Vec<u8>> {
    seeds([Channel::FromSwitch, Channel::ToSwitch])
}

pub(crate) fn grpc_seeds() -> Vec<Vec<u8>> {
    seeds([Channel::Up, Channel::Down])
}

pub(crate) fn openflow(stream: &[u8]) -> bool {
    let (mut splitter, mut taken) = (Splitter::default(), false);
    for piece in stream.chunks(61) {
        splitter.push(piece);
        while let Some(outcome) = splitter.next_message() {
            match outcome {
                Ok(message) => taken |= use_message(message),
                Err(error) if error.is_fatal() => return taken,
                Err(_) => {}
            }
        }
    }
    taken
}

fn use_message(message: Message) -> bool {
    let bytes = message.encode();
    assert!(bytes.iter().all(|bytes| bytes.len() == message.encoded_len()));
    if let Body::FlowMod(FlowMod { rule, .. }) = message.body {
        let _ = (rule.to_string(), rule.mentions_register(15), rule.next_tables(), rule.normalized());
    }
    true
}

/// What is taken must be fit to pass on, as a middle tier does.
pub(crate) fn grpc(bytes: &[u8]) -> bool {
    let up = v1::Up::decode(bytes).ok().and_then(|message| decode_up(message).ok()?);
    if let Some(up) = &up {
        assert_eq!(decode_up(encode_up(up)), Ok(Some(up.clone())));
    }
    let Ok(message) = v1::Down::decode(bytes) else { return up.is_some() };
    // A plan may be a difference from the one before.
    let (mut decoder, mut encoder, mut child) =
        (DownDecoder::default(), DownEncoder::default(), DownDecoder::default());
    let downs: Vec<_> = (0..2).filter_map(|_| decoder.decode(message.clone()).ok()?).collect();
    for down in &downs {
        if let Down::Plan(plan) = down {
            assert!(plan.suspects.iter().all(|suspect| usize::from(suspect.lane) < plan.detection.lanes().len()));
        }
        assert!(matches!(child.decode(encoder.encode(down.clone())), Ok(Some(_))));
    }
    up.is_some() || !downs.is_empty()
}
