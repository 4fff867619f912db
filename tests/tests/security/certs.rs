//! `flowpick certs`, with OpenSSL as the judge.

use flowpick_tests::lab;

use crate::site::{certs, run, shell, try_shell};

#[test]
fn openssl_accepts_each_certificate_for_its_own_purpose_only() {
    let Some(lab) = lab() else { return };
    certs(&lab, "pki --group root --switch s1 --server etcd=etcd1,198.18.0.5 --token write");
    let verify = |options: &str, folder: &str| {
        try_shell(&lab, &format!("openssl verify -x509_strict -CAfile pki/ca/ca.crt {options} pki/{folder}/tls.crt"))
    };

    verify("-purpose sslserver", "group-root").unwrap();
    verify("-purpose sslclient", "switch-s1").unwrap();
    verify("-purpose sslserver", "switch-s1").unwrap_err();
    verify("-verify_hostname etcd1 -verify_ip 198.18.0.5", "server-etcd").unwrap();
    verify("-verify_hostname etcd2", "server-etcd").unwrap_err();
    assert!(shell(&lab, "openssl x509 -text -in pki/switch-s1/tls.crt").contains("URI:flowpick://switch/s1"));
    assert_eq!(shell(&lab, "stat -c %a pki/*/*.key pki/*/token | uniq"), "600\n");
}

#[test]
fn what_is_there_is_kept_and_half_an_authority_is_never_replaced() {
    let Some(lab) = lab() else { return };
    // As a container's volumes are, the folders are there before the files.
    shell(&lab, "mkdir -p pki/ca pki/switch-s1");
    let order = "pki --switch s1 --token write";
    let contents = || shell(&lab, "cat pki/ca/* pki/switch-s1/* pki/token-write/*");
    certs(&lab, order);
    let before = contents();

    assert!(certs(&lab, &format!("{order} --switch s2")).contains("made     pki/switch-s2"));
    assert_eq!(contents(), before);

    shell(&lab, "mv pki/ca/ca.key .");
    run(&lab, &format!("certs {order}")).fails(1, &["ca.key", "back"]);
    shell(&lab, "mv ca.key pki/ca");
    assert_eq!(contents(), before);
}

#[test]
fn an_authority_that_was_moved_away_is_not_made_anew() {
    let Some(lab) = lab() else { return };
    certs(&lab, "pki --group root --switch s1");
    shell(&lab, "mv pki/ca away");
    let contents = || shell(&lab, "ls pki; cat pki/*/*");
    let before = contents();

    for order in ["", "--switch s5 --group root"] {
        run(&lab, &format!("certs pki {order}")).fails(1, &["holds no authority", "pki/group-root/tls.crt", "back"]);
    }
    assert_eq!(contents(), before);

    shell(&lab, "mv away pki/ca");
    assert!(certs(&lab, "pki --switch s5").contains("kept     pki/group-root"));
}

#[test]
fn a_datapath_id_and_a_lifetime_stay_until_others_are_given() {
    let Some(lab) = lab() else { return };
    let s1 = |option: &str| try_shell(&lab, &format!("openssl x509 -noout -in pki/switch-s1/tls.crt {option}"));
    let outlasts = |days: u32| s1(&format!("-checkend {}", days * 86_400)).is_ok();
    certs(&lab, "pki --switch s1=1a --days 30");

    assert!(certs(&lab, "pki --switch s1,s2").contains("kept     pki/switch-s1"));
    for order in ["pki --renew", "pki --switch s1 --renew"] {
        assert!(certs(&lab, order).contains("renewed  pki/switch-s1"));
        assert!(s1("-text").unwrap().contains("datapath-id=000000000000001a"));
        assert!(outlasts(29) && !outlasts(30));
    }

    certs(&lab, "pki --switch s1=2b --days 90");
    assert!(s1("-text").unwrap().contains("datapath-id=000000000000002b") && outlasts(89));
}

#[test]
fn a_file_that_is_of_no_use_is_named_at_the_start() {
    let Some(lab) = lab() else { return };
    certs(&lab, "pki --group root,rack1");
    let root = |flags: &str| run(&lab, &format!("aggregator --etcd 127.0.0.1 --group root {flags}"));
    shell(&lab, "head -n 3 pki/group-root/tls.key > cut.key");

    root("--tls-dir pki").fails(1, &["pki/tls.crt", "No such file"]);
    root("--tls-dir pki/group-rack1").fails(1, &["is for group \"rack1\", not for group \"root\""]);
    root("--tls-dir pki/group-root --tls-key pki/group-rack1/tls.key").fails(1, &["does not match the key"]);
    root("--tls-dir pki/group-root --tls-key cut.key").fails(1, &["cut.key", "breaks off"]);
    root("--tls-cert pki/group-root/tls.crt").fails(2, &["--tls-key", "--tls-ca"]);
}
