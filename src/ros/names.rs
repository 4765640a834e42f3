//! Topic and node names as ROS resolves them. r2r remaps topics, but does not tell to what.

/// One `-r [NODE:]FROM:=TO`.
#[derive(Clone)]
pub(super) struct Remap {
    pub node: Option<String>,
    pub from: String,
    pub to: String,
}

#[derive(Clone)]
pub(super) struct Names {
    /// Without a final slash, so empty at the root.
    pub namespace: String,
    pub node: String,
    remaps: Vec<Remap>,
}

impl Names {
    pub fn new(namespace: String, node: String, remaps: Vec<Remap>) -> Self {
        Self { namespace: namespace.trim_end_matches('/').into(), node, remaps }
    }

    /// The node's name with its namespace.
    pub fn full(&self) -> String {
        format!("{}/{}", self.namespace, self.node)
    }

    /// The name that `topic` has on the network. The first rule that matches decides.
    pub fn resolve(&self, topic: &str) -> String {
        let topic = self.expand(topic);
        let mut ours = self.remaps.iter().filter(|remap| remap.node.as_ref().is_none_or(|node| *node == self.node));
        ours.find(|remap| self.expand(&remap.from) == topic).map_or(topic, |remap| self.expand(&remap.to))
    }

    /// Whether a key of a parameter file means this node. `*` stands for one part of a name, `**` for any number.
    pub fn is_meant_by(&self, key: &str) -> bool {
        fn matches(pattern: &[&str], name: &[&str]) -> bool {
            match pattern {
                [] => name.is_empty(),
                ["**", rest @ ..] => (0..=name.len()).any(|skipped| matches(rest, &name[skipped..])),
                [part, rest @ ..] => {
                    name.first().is_some_and(|first| *part == "*" || part == first) && matches(rest, &name[1..])
                }
            }
        }
        fn parts(name: &str) -> Vec<&str> {
            let mut parts: Vec<_> = name.split('/').filter(|part| !part.is_empty()).collect();
            parts.dedup_by(|part, before| *part == "**" && *before == "**");
            parts
        }
        key == self.node || matches(&parts(key), &parts(&self.full()))
    }

    fn expand(&self, name: &str) -> String {
        match name.strip_prefix('~') {
            Some(private) => self.full() + private,
            None if name.starts_with('/') => name.into(),
            None => format!("{}/{name}", self.namespace),
        }
    }
}

/// A frame under `frame_prefix`. One that is empty, or has the prefix already, stays as it is.
pub(super) fn prefixed(prefix: &str, frame: &str) -> String {
    if frame.is_empty() || frame.starts_with(prefix) { frame.into() } else { format!("{prefix}{frame}") }
}
