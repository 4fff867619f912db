use flowpick_packet::{IpfixCounters, IpfixDecoder, IpfixSample};

use crate::fixtures::{hex, v4};

/// Point, a name of variable length, an enterprise's element with the number of `protocolIdentifier` after the real
/// one, the addresses, the ports, and the counts in 4 and in 8 bytes.
const TEMPLATE: &str =
    "0100 000a 008a0004 0052ffff 00040001 8004000100001adc 00080004 000c0004 00070002 000b0002 00020004 01600008";

fn record(name: &str) -> String {
    format!("00000007 {name} 11 63 c6120001 c6130002 9c40 c350 00000021 {:016x}", 33 * 1514)
}

fn message(number: u32, domain: u32, sets: &[(u16, &str)]) -> Vec<u8> {
    let sets: String = sets.iter().map(|(id, set)| format!("{id:04x}{:04x}{set}", hex(set).len() + 4)).collect();
    hex(&format!("000a {:04x} 00000000 {number:08x} {domain:08x} {sets}", hex(&sets).len() + 16))
}

pub(crate) fn template_and_data() -> Vec<u8> {
    message(1, 5, &[(2, TEMPLATE), (256, &record("02 7030"))])
}

fn sample(domain: u32) -> IpfixSample {
    IpfixSample { key: Some(v4(17)), length: 1514, domain, point: 7, vlan: None }
}

fn decode(datagrams: &[Vec<u8>]) -> (Vec<IpfixSample>, IpfixCounters) {
    let (mut decoder, mut samples) = (IpfixDecoder::new(), Vec::new());
    for datagram in datagrams {
        decoder.decode(datagram, |sample| samples.push(sample));
    }
    (samples, decoder.counters())
}

#[test]
fn variable_and_enterprise_fields_and_padding_are_passed_over() {
    let records = [record("00"), record("02 7030"), record(&format!("ff 012c {}", "61".repeat(300))), "0000".into()];
    let (samples, counters) =
        decode(&[message(1, 5, &[(2, &format!("{TEMPLATE} 00000000")), (256, &records.concat())])]);
    assert_eq!(samples, [sample(5); 3]);
    assert_eq!(counters, IpfixCounters { datagrams: 1, samples: 3, ..IpfixCounters::default() });
}

#[test]
fn options_records_are_numbered_and_are_no_samples() {
    let options = message(2, 0, &[(3, "01ce 0002 0001 00900004 00a70008 0000"), (0x1ce, "00000002 0000000000000000")]);
    let (samples, counters) = decode(&[template_and_data(), options, message(3, 5, &[(256, &record("00"))])]);
    assert_eq!((samples.len(), counters.lost, counters.malformed), (2, 0, 0));
}

#[test]
fn a_domain_uses_its_own_template_and_otherwise_borrows_one() {
    let own = message(2, 6, &[(2, "0100 0002 00020001 01600001"), (256, "01 3c")]);
    let later = [5, 9].map(|domain| message(3, domain, &[(256, &record("00"))]));
    let (samples, _) = decode(&[&[template_and_data(), own][..], &later].concat());
    let without_ip = IpfixSample { key: None, length: 60, domain: 6, point: 0, vlan: None };
    assert_eq!(samples, [sample(5), without_ip, sample(5), sample(9)]);
}

#[test]
fn data_before_its_template_is_counted_once() {
    let (samples, counters) = decode(&[message(0, 5, &[(256, &record("00"))]), template_and_data()]);
    assert_eq!((samples.len(), counters.without_template, counters.lost), (1, 1, 0));
}

#[test]
fn gaps_in_the_numbering_are_losses_but_wrapping_restarts_and_repeats_are_not() {
    let lost = |numbers: &[u32]| {
        let mut datagrams = vec![message(numbers[0], 0, &[(2, TEMPLATE)])];
        datagrams.extend(numbers.iter().map(|number| message(*number, number % 2, &[(256, &record("00"))])));
        decode(&datagrams).1.lost
    };
    assert_eq!(lost(&[500, 501, 502, 503]), 0);
    assert_eq!(lost(&[1, 2, 5, 6, 16]), 11);
    assert_eq!(lost(&[u32::MAX - 1, u32::MAX, 1]), 1);
    assert_eq!(lost(&[9000, 1, 2, 4]), 1);
    assert_eq!(lost(&[1, 2, 3, 1, 4]), 0);
}

#[test]
fn malformed_datagrams_are_counted_and_do_no_lasting_harm() {
    let good = template_and_data();
    let mut bad: Vec<Vec<u8>> = (0..good.len()).map(|cut| good[..cut].to_vec()).collect();
    bad.extend([
        [&[0, 9], &good[2..]].concat(),
        hex("000a 0014 00000000 00000001 00000005 0100 0000"),
        message(1, 5, &[(2, "0101 0001 00040000")]),
        message(1, 5, &[(2, "0101 0002 00040001")]),
        message(1, 5, &[(256, &record("fe"))]),
        message(1, 5, &[(256, &record("00").replace("00000021", "00000000"))]),
    ]);
    let (samples, counters) = decode(&[&[good], &bad[..], &[message(2, 5, &[(256, &record("00"))])]].concat());
    assert_eq!((samples, counters.malformed), (vec![sample(5); 2], bad.len() as u64));
}

#[test]
fn a_flood_of_templates_is_shed_and_a_new_one_still_works() {
    let mut datagrams: Vec<_> = (100..10_100).map(|domain| message(1, domain, &[(2, "0101 0001 00040001")])).collect();
    datagrams.push(template_and_data());
    let (samples, counters) = decode(&datagrams);
    assert_eq!((samples, counters.templates_evicted), (vec![sample(5)], 10_001 - 8192));
}
