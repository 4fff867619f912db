//! What the OpenAPI document says of all routes alike.

use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, OpenApi as Document, Ref, ResponseBuilder};

use super::refusal::Problem;

#[derive(OpenApi)]
#[openapi(
    info(title = "flowpick", description = "Which flows are large, right now, across all switches."),
    components(schemas(Problem)),
    security(("token" = []), ()),
)]
struct Frame;

pub(super) fn document(parts: impl IntoIterator<Item = Document>) -> Document {
    let mut document = parts.into_iter().fold(Frame::openapi(), Document::merge_from);
    let components = document.components.get_or_insert_default();
    components.add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    let problem = Content::new(Some(Ref::from_schema_name("Problem")));
    let refusal = ResponseBuilder::new().description("A refusal").content("application/json", problem).build();
    for item in document.paths.paths.values_mut() {
        let operations = [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete];
        for operation in operations.into_iter().flatten() {
            operation.responses.responses.insert("default".to_owned(), refusal.clone().into());
            // Each part's tag would be the path of its Rust module.
            operation.tags = None;
        }
    }
    document
}
