//! What all commands share.

use crate::support::{Folder, assert_has};

#[test]
fn a_wrong_call_exits_with_2() {
    let run = Folder::empty().run(&["--no-such-option"]).exits(2);
    assert_has(&run.stderr, "--no-such-option");
    assert_eq!(run.stdout, "");
}
