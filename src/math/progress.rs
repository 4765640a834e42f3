//! Long work says how far it is, to whichever front end listens on its thread. Nothing flows back.

use std::cell::RefCell;

type Listener = Box<dyn Fn(String)>;

thread_local! {
    static LISTENER: RefCell<Option<Listener>> = const { RefCell::new(None) };
}

/// Does `work`, and gives `listener` whatever that reports.
pub(crate) fn watch<T>(listener: impl Fn(String) + 'static, work: impl FnOnce() -> T) -> T {
    let before = LISTENER.replace(Some(Box::new(listener)));
    let outcome = work();
    LISTENER.set(before);
    outcome
}

/// The text is only made if someone listens.
pub(crate) fn report(text: impl FnOnce() -> String) {
    LISTENER.with_borrow(|listener| listener.as_ref().map(|listener| listener(text())));
}
