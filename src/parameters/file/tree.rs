//! YAML as rcl reads it: by libyaml's grammar, with keys that repeat and any number of documents.
//!
//! Scalars stay text, so nothing in another node's section can be of a wrong type.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use libyaml_safer::{EventData, Parser, ScalarStyle};

use crate::text;

/// The deepest nesting. Parameter files have five levels or so.
const MAX_DEPTH: usize = 100;
/// The most bytes of text that aliases may add, so that a few lines cannot fill the memory.
const MAX_ALIASED: usize = 1 << 20;
const TEXT_TAG: &str = "tag:yaml.org,2002:str";

#[derive(Clone)]
pub(super) enum Tree {
    /// Unquoted and untagged, so it may be a number.
    Plain(Rc<str>),
    Text(Rc<str>),
    List(Rc<[Tree]>),
    Map(Rc<[(Rc<str>, Tree)]>),
}

/// A tree, and what it comes to with its aliases written out.
#[derive(Clone)]
struct Measured {
    tree: Tree,
    bytes: usize,
    height: usize,
}

struct Reader<'a> {
    parser: Parser<&'a [u8]>,
    line: u64,
    anchors: HashMap<String, Measured>,
    aliased: usize,
}

/// The documents in `text`, or the cause and its line.
pub(super) fn parse(text: &str) -> Result<Vec<Tree>, String> {
    // The parser counts on a line break after a block of text or a backslash.
    let text = format!("{text}\n");
    let mut reader = Reader { parser: Parser::new(), line: 0, anchors: HashMap::new(), aliased: 0 };
    reader.parser.set_input(text.as_bytes());
    Ok(reader.until_end(0)?.into_iter().map(|document| document.tree).collect())
}

impl Reader<'_> {
    /// The trees up to the end of the list, map or stream that is open.
    fn until_end(&mut self, depth: usize) -> Result<Vec<Measured>, String> {
        let mut trees = Vec::new();
        loop {
            // libyaml-safer 0.3 panics where a comma follows a tag, as in `[!tag, 1]`, which rcl refuses too.
            let event = catch_unwind(AssertUnwindSafe(|| self.parser.parse()));
            let event =
                event.map_err(|_| self.fault("what follows is not valid YAML"))?.map_err(|error| error.to_string())?;
            self.line = event.start_mark.line + 1;
            let (anchor, tree) = match event.data {
                EventData::StreamStart { .. } | EventData::DocumentStart { .. } | EventData::DocumentEnd { .. } => {
                    continue;
                }
                EventData::StreamEnd | EventData::SequenceEnd | EventData::MappingEnd => return Ok(trees),
                _ if depth > MAX_DEPTH => return Err(self.fault("it is nested too deeply")),
                EventData::Alias { anchor } => (None, self.alias(&anchor, depth)?),
                EventData::Scalar { value, .. } if text::is_garbled(&value) => return Err(self.fault(text::NOT_UTF_8)),
                EventData::Scalar { anchor, tag, value, style, .. } => {
                    let is_plain = style == ScalarStyle::Plain && tag.as_deref() != Some(TEXT_TAG);
                    let bytes = value.len() + 1;
                    let tree = if is_plain { Tree::Plain(value.into()) } else { Tree::Text(value.into()) };
                    (anchor, Measured { tree, bytes, height: 0 })
                }
                EventData::SequenceStart { anchor, .. } => {
                    (anchor, self.nested(depth, |items| Some(Tree::List(items.into())))?)
                }
                EventData::MappingStart { anchor, .. } => (anchor, self.nested(depth, map)?),
            };
            self.anchors.extend(anchor.map(|anchor| (anchor, tree.clone())));
            trees.push(tree);
        }
    }

    fn nested(&mut self, depth: usize, join: fn(Vec<Tree>) -> Option<Tree>) -> Result<Measured, String> {
        let parts = self.until_end(depth + 1)?;
        let bytes = 1 + parts.iter().map(|part| part.bytes).sum::<usize>();
        let height = 1 + parts.iter().map(|part| part.height).max().unwrap_or_default();
        let tree = join(parts.into_iter().map(|part| part.tree).collect());
        Ok(Measured { tree: tree.ok_or_else(|| self.fault("a key is not a name"))?, bytes, height })
    }

    /// rcl refuses aliases, but the command line takes files that no node will see.
    fn alias(&mut self, anchor: &str, depth: usize) -> Result<Measured, String> {
        let tree = self.anchors.get(anchor).ok_or_else(|| self.fault(&format!("there is no anchor `{anchor}`")))?;
        self.aliased += tree.bytes;
        if self.aliased > MAX_ALIASED || depth + tree.height > MAX_DEPTH {
            return Err(self.fault("its aliases make it too large"));
        }
        Ok(tree.clone())
    }

    fn fault(&self, cause: &str) -> String {
        format!("line {}: {cause}", self.line)
    }
}

/// Pairs keys with values. What `<<` merges in comes first, so that the map's own keys win.
fn map(parts: Vec<Tree>) -> Option<Tree> {
    let (mut merged, mut own) = (Vec::new(), Vec::new());
    for pair in parts.chunks_exact(2) {
        match pair {
            [Tree::Plain(key), source] if &**key == "<<" => {
                let sources = if let Tree::List(sources) = source { sources } else { &pair[1..] };
                for source in sources.iter().rev() {
                    if let Tree::Map(entries) = source {
                        merged.extend_from_slice(entries);
                    }
                }
            }
            [Tree::Plain(key) | Tree::Text(key), value] => own.push((key.clone(), value.clone())),
            _ => return None,
        }
    }
    Some(Tree::Map(merged.into_iter().chain(own).collect()))
}
