//! Templates, which say how the records of a data set are laid out.

use crate::be16;

const ENTERPRISE_BIT: u16 = 0x8000;
const VARIABLE: u16 = 0xffff;
/// Open vSwitch's longest template has about 70.
const MOST_FIELDS: u16 = 256;

#[derive(Debug, Clone, Copy)]
struct Field {
    /// An enterprise's element keeps its top bit, so it cannot be taken for one of IANA's.
    element: u16,
    length: u16,
}

#[derive(Debug)]
pub(super) struct Template {
    fields: Vec<Field>,
    /// Its records describe the exporter, not packets.
    pub(super) is_options: bool,
    /// Whatever is left of a set when less than this remains is padding.
    pub(super) shortest_record: usize,
}

impl Template {
    /// Takes one template record off `bytes`, and gives its id. The template is `None` for a withdrawal.
    pub(super) fn take(bytes: &mut &[u8], is_options: bool) -> Option<(u16, Option<Self>)> {
        let (id, count) = (take_u16(bytes)?, take_u16(bytes)?);
        if count == 0 {
            return Some((id, None));
        }
        if is_options {
            let _scope_fields = take_u16(bytes)?;
        }
        if count > MOST_FIELDS {
            return None;
        }
        let field = |_| {
            let field = Field { element: take_u16(bytes)?, length: take_u16(bytes)? };
            if field.element & ENTERPRISE_BIT != 0 {
                bytes.split_off(..4)?;
            }
            Some(field)
        };
        let fields: Vec<Field> = (0..count).map(field).collect::<Option<_>>()?;
        let least = |field: &Field| if field.length == VARIABLE { 1 } else { usize::from(field.length) };
        let shortest_record = fields.iter().map(least).sum();
        (shortest_record > 0).then_some((id, Some(Self { fields, is_options, shortest_record })))
    }

    /// Takes one data record off `bytes`, and shows each element's value to `visit`.
    pub(super) fn take_record(&self, bytes: &mut &[u8], mut visit: impl FnMut(u16, &[u8])) -> Option<()> {
        for field in &self.fields {
            let length = match field.length {
                VARIABLE => match *bytes.split_off_first()? {
                    255 => take_u16(bytes)?,
                    short => short.into(),
                },
                fixed => fixed,
            };
            visit(field.element, bytes.split_off(..usize::from(length))?);
        }
        Some(())
    }
}

fn take_u16(bytes: &mut &[u8]) -> Option<u16> {
    be16(bytes.split_off(..2)?, 0)
}
