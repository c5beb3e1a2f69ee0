//! SDRTrunk's playlists. A trunked channel has its control channels there, and for DMR its voice frequencies too.

use roxmltree::Node;

use super::{Document, Entry, Listing, list};

const TRUNKED_DECODERS: [&str; 6] = ["p25", "dmr", "nxdn", "mpt1327", "ltr", "passport"];
/// The parser descends on the stack. A playlist is five elements deep.
const DEEPEST: usize = 64;

pub fn parse(text: &str) -> Result<Document, String> {
    if depth(text) > DEEPEST {
        return Err("it is nested too deeply to be a playlist of SDRTrunk".to_owned());
    }
    let tree =
        roxmltree::Document::parse(text).map_err(|error| format!("it is not whole XML: {error:.200}"))?;
    let root = tree.root_element();
    if !root.has_tag_name("playlist") {
        let name = list::quoted(root.tag_name().name());
        return Err(format!("it is XML that begins with {name}, and so is not a playlist of SDRTrunk"));
    }
    let channels = Vec::from_iter(root.children().filter(|node| node.has_tag_name("channel")));
    let listing = |&channel: &Node<'_, '_>| {
        let [system, site, name] =
            ["system", "site", "name"].map(|name| attribute(channel, name).unwrap_or_default());
        // A trunked channel is a site of its own, whereas conventional ones belong together.
        let own_name = if site.is_empty() && is_trunked(channel) { name } else { "" };
        let mut listing = Listing::named([system, site, own_name], entries(channel));
        listing.names.push(name.to_owned());
        if listing.label.is_empty() {
            listing.label = "unnamed".to_owned();
        }
        listing
    };
    let listings = channels.iter().map(listing).filter(|listing| listing.entries != Ok(Vec::new()));
    Ok(Document { listings: listings.collect(), lacks_voice: true, ..Document::default() })
}

fn entries(channel: Node<'_, '_>) -> Result<Vec<Entry>, String> {
    let tuned = if is_trunked(channel) { Entry::Control } else { Entry::Voice };
    let mut entries = Vec::new();
    for node in channel.descendants() {
        let (text, entry): (_, fn(_) -> _) = match node.tag_name().name() {
            "source_configuration" => (attribute(node, "frequency"), tuned),
            "frequency" => (node.text(), tuned),
            _ => (attribute(node, "downlink"), Entry::Voice),
        };
        // A channel that has not been given a frequency has 0.
        let Some(text) = text.map(str::trim).filter(|&text| !text.is_empty() && text != "0") else {
            continue;
        };
        let frequency = list::parse_entry(text).ok().and_then(Entry::frequency);
        entries.push(entry(frequency.ok_or_else(|| {
            let line = node.document().text_pos_at(node.range().start).row;
            format!("line {line}: {} is not a frequency of 24 MHz or more", list::quoted(text))
        })?));
    }
    Ok(entries)
}

fn is_trunked(channel: Node<'_, '_>) -> bool {
    let decoder = channel.children().find(|node| node.has_tag_name("decode_configuration"));
    let kind =
        decoder.and_then(|decoder| attribute(decoder, "type")).unwrap_or_default().to_ascii_lowercase();
    TRUNKED_DECODERS.iter().any(|name| kind.contains(name))
}

/// In any namespace, since SDRTrunk's versions differ in that.
fn attribute<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    node.attributes().find(|attribute| attribute.name() == name).map(|attribute| attribute.value())
}

/// About how deeply the elements are nested.
fn depth(text: &str) -> usize {
    let depths = text.split('<').skip(1).scan(0usize, |depth, tag| {
        if tag.starts_with('/') {
            *depth = depth.saturating_sub(1);
        } else if !tag.starts_with(['!', '?']) && !tag.contains("/>") {
            *depth += 1;
        }
        Some(*depth)
    });
    depths.max().unwrap_or(0)
}
