from _figures import panels, save, show

import uqengine as uq

bars = uq.Struts(nodes=[(0, 0.5), (1, 0.5), (0.5, 0), (0.5, 1)], edges=[(0, 1), (2, 3)], thickness=0.05, cells=(3, 3))
drawing = uq.Model(structure=bars)
rough = {"noise": uq.Matern(length=0.012), "alpha": 0.002}
models = {
    "as drawn": drawing,
    "roughness": drawing.replace(**rough),
    "waviness": drawing.replace(waviness=0.008),
    "down-skin": drawing.replace(**rough | {"alpha": 0.0005}, downskin=0.02),
    "member variation": drawing.replace(member_variation=0.012),
}
figure, axes = panels(len(models), size=(9, 2.1))
for ax, (title, model) in zip(axes, models.items(), strict=True):
    show(ax, uq.sample(model, (200, 200), 1, partial_volume=True), title)
save(figure, "printing")
