use super::*;

/// The only line of a file.
fn only_assignment(bytes: &[u8]) -> Result<Assignment, String> {
    let mut lines = parse(&decode(bytes));
    assert_eq!(lines.len(), 1);
    lines.remove(0).content
}

fn only_value(bytes: &[u8]) -> Result<String, String> {
    only_assignment(bytes)?.value
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

fn random_text(rng: &mut fastrand::Rng, alphabet: &str) -> String {
    let alphabet: Vec<char> = alphabet.chars().collect();
    let length = rng.usize(..6);
    (0..length)
        .map(|_| rng.choice(&alphabet).unwrap())
        .collect()
}

#[test]
fn every_way_of_saving_gives_the_same_secret() {
    let text = "# секрет\r\nexport  SECRET = a$b#c=d== \r\n";
    let with_mark = format!("\u{FEFF}{text}");

    for bytes in [
        text.into(),
        with_mark.clone().into(),
        text.replace('\n', "").into(),
        utf16(&with_mark, u16::to_le_bytes),
        utf16(&with_mark, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        b"# \xF1\xE5\xEA\xF0\xE5\xF2\nSECRET=a$b#c=d==".to_vec(),
        b"SECRET=\"a$b#c=d==\" # note".to_vec(),
        b"\tSECRET='a$b#c=d=='".to_vec(),
    ] {
        assert_eq!(only_value(&bytes).unwrap(), "a$b#c=d==");
    }
}

#[test]
fn an_ambiguous_line_is_an_error_that_does_not_quote_it() {
    for line in [
        &b"SECRET=\"hunter\\n2\""[..],
        b"SECRET='hunter2",
        b"SECRET='hunter'2'",
        b"SECRET=hunter\xF12",
        "SECRET=«hunter2»".as_bytes(),
        b"TPU_CLIENT_SECRET hunter2",
    ] {
        assert!(!only_value(line).unwrap_err().contains("hunter"));
    }
}

#[test]
fn a_value_is_kept_or_flagged_but_never_silently_changed() {
    let mut rng = fastrand::Rng::with_seed(3);

    for _ in 0..20_000 {
        let secret = format!("x{}x", random_text(&mut rng, "ab$#=\\\"' {}я"));

        let unquoted = only_assignment(format!("SECRET={secret}").as_bytes()).unwrap();
        let is_kept = unquoted.value == Ok(secret.clone());
        assert!(is_kept || unquoted.was_cut_at_comment, "{secret}");

        if !secret.contains('\'') {
            let quoted = format!("SECRET='{secret}'");
            assert_eq!(only_value(quoted.as_bytes()), Ok(secret));
        }

        let noise: Vec<u8> = (0..rng.usize(..20)).map(|_| rng.u8(..)).collect();
        assert!(parse(&decode(&noise)).len() <= noise.len());
    }
}

/// Entries that other programs put into a `.env`.
const FOREIGN_ENTRIES: [&str; 14] = [
    "DEBUG",
    "export POSTAL_USER # from the host",
    "KEY=\"-----BEGIN KEY-----\nabc+/==\n-----END KEY-----\"",
    "JSON=\"{\n  \\\"a\\\": 1\n}\" # note",
    "MOTD='Welcome.\nPortal users sign in first.\n# Not a comment.\n'",
    "QUERY=`select 1\nfrom t`",
    "WINDOWS_PATH=\"C:\\\\\"",
    "GREETING=it's fine",
    "ИМЯ=значение",
    "list[0]=a",
    "\n[section]",
    "\nsource portal.env",
    "# PORTAL_ALLOW='nobody",
    "",
];

/// The values that the file gives to `PORTAL_ALLOW`, or `None` if it has an error.
fn values_of_allow(text: &str) -> Option<Vec<String>> {
    let mut values = Vec::new();
    for line in parse(text) {
        let assignment = line.content.ok()?;
        if assignment.name == "PORTAL_ALLOW" {
            values.push(assignment.value.ok()?);
        }
    }
    Some(values)
}

#[test]
fn entries_of_other_programs_change_nothing_wherever_they_stand() {
    let mut rng = fastrand::Rng::with_seed(78);

    for _ in 0..500 {
        let mut entries = rng.choose_multiple(FOREIGN_ENTRIES, 5);
        entries.push("PORTAL_ALLOW='kim'");
        rng.shuffle(&mut entries);

        let text = entries.join("\n");
        assert_eq!(values_of_allow(&text), Some(vec!["kim".into()]), "{text}");
    }
}

#[test]
fn no_text_around_our_setting_can_hide_it_silently() {
    let mut rng = fastrand::Rng::with_seed(79);
    let alphabet = "\"'`\\\n #=Aя";
    let mut refused_files = 0;

    for _ in 0..5_000 {
        let before = random_text(&mut rng, alphabet);
        let after = random_text(&mut rng, alphabet);
        let text = format!("OTHER={before}\nPORTAL_ALLOW=kim\n{after}");

        match values_of_allow(&text) {
            Some(values) => assert_eq!(values, ["kim"], "{text}"),
            None => refused_files += 1,
        }
    }

    assert!((1..5_000).contains(&refused_files), "both outcomes occur");
}
